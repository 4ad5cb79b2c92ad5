"""The memory check sees every limit that the process lives under."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

from lnp_helpers.support import require_memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are those of Linux")
MB = 10**6


@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_of_the_process(limit, used):
    code = (
        "import psutil, resource\nfrom lnp_helpers.support import require_memory\n"
        f"most = psutil.Process().memory_info().{used} + 10**8\n"
        f"resource.setrlimit(resource.{limit}, (most, most))\n"
        "require_memory('little', 5e7)\nrequire_memory('much', 1.5e8)"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "MemoryError: much needs" in error
    assert limit in error


@pytest.fixture
def require_memory_in_cgroup(tmp_path, monkeypatch):
    """`require_memory` on a system whose files about cgroups are those under `tmp_path`."""

    def redirected(method):
        def call(path, *arguments, **options):
            if str(path).startswith(("/proc/self/cgroup", "/sys/fs/cgroup")):
                path = tmp_path / path.relative_to("/")
            return method(path, *arguments, **options)

        return call

    for name in "exists", "read_text":
        monkeypatch.setattr(Path, name, redirected(getattr(Path, name)))
    # A process looks for its cgroups only once, so each case imports a copy of the module.
    spec = importlib.util.find_spec(require_memory.__module__)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.require_memory


@pytest.mark.parametrize("where", ["slurm/job/step", "slurm/job", ""])
@pytest.mark.parametrize(
    ("line", "top", "names", "prefix", "none"),
    [
        ("0::", "", ("max", "current"), "", "max"),
        ("4:memory:", "memory", ("limit_in_bytes", "usage_in_bytes"), "total_", 2**63 - 4096),
    ],
)
def test_a_limit_on_a_cgroup_or_above_it(
    where, line, top, names, prefix, none, tmp_path, require_memory_in_cgroup
):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"7:cpu:/other\n{line}/slurm/job/step\n")
    for level in {where, "slurm/job/step" if where else ""}:  # a container sees only the top
        (folder := tmp_path / "sys/fs/cgroup" / top / level).mkdir(parents=True, exist_ok=True)
        (folder / f"memory.{names[0]}").write_text(f"{100 * MB if level == where else none}\n")
        (folder / f"memory.{names[1]}").write_text(f"{90 * MB}\n")
        (folder / "memory.stat").write_text(f"anon 5\n{prefix}inactive_file {30 * MB}\n")
    require_memory_in_cgroup("this", 39 * MB)
    with pytest.raises(MemoryError, match="cgroup"):
        require_memory_in_cgroup("this", 41 * MB)
