"""The wheel works outside the checkout, and the project's lists of packages agree."""

import ast
import json
import os
import re
import site
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [text for extra in PROJECT["optional-dependencies"].values() for text in extra]
REQUIREMENTS = [Requirement(text) for text in PROJECT["dependencies"] + EXTRAS]


@pytest.mark.skipif(os.name != "posix", reason="assumes the POSIX layout of an environment")
def test_the_wheel_draws_figures_in_an_environment_of_its_own(tmp_path):
    """The new environment borrows the dependencies, so that the test needs no network."""
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    chapters = sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))
    with zipfile.ZipFile(wheel) as archive:
        assert "lnp_helpers/py.typed" in archive.namelist()

    venv.create(home := tmp_path / "env", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python", "install"]
    subprocess.run([*pip, "--no-deps", "--no-index", "--no-compile", wheel], check=True)
    (packages,) = home.glob("lib/python*.*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    # The only kernel that is registered cannot start, and there is no Python on the PATH.
    (broken := tmp_path / "jupyter" / "kernels" / "python3").mkdir(parents=True)
    (broken / "kernel.json").write_text(json.dumps({"argv": ["absent"], "language": "python"}))
    environment = os.environ | {"PATH": "", "PYTHONPATH": "", "JUPYTER_PATH": "jupyter"}

    def lnp(*arguments):
        subprocess.run(
            [home / "bin" / "lnp", *arguments], cwd=tmp_path, env=environment, check=True
        )

    lnp("notebooks", "mine")
    assert sorted(os.listdir(tmp_path / "mine")) == [*chapters, "docs"]
    assert (tmp_path / "mine" / "docs" / "symbols.md").is_file()
    lnp("figures", "02", "--small", "--out", "drawn")
    (figure,) = tmp_path.glob("drawn/fig1_*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert f"({figure.name})" in (tmp_path / "drawn" / "README.md").read_text()
    where = [home / "bin" / "python", "-c", "import lnp_helpers; print(lnp_helpers.__file__)"]
    assert str(packages) in subprocess.check_output(where, cwd=tmp_path, env=environment, text=True)


def test_the_lock_file_meets_every_requirement():
    pins = re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.lock").read_text(), re.MULTILINE)
    for requirement in REQUIREMENTS:
        versions = [version for name, version in pins if name == requirement.name]
        assert versions, requirement
        assert all(version in requirement.specifier for version in versions), requirement


def test_the_conda_environment_has_the_same_packages():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    aliases = {"matplotlib": "matplotlib-base", "build": "python-build"}
    aliases["jupyter-client"] = "jupyter_client"
    wanted = {aliases.get(r.name, r.name) + str(r.specifier) for r in REQUIREMENTS}
    assert wanted <= {*conda, *pip["pip"]}


def test_binder_finds_the_version_of_python():
    """repo2docker reads `python=X.Y`, and takes its own default for any other form."""
    python, *_ = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    version = re.fullmatch(r"python=(\d+\.\d+)", python)[1]
    assert version in Requirement("python" + PROJECT["requires-python"]).specifier


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


def test_a_star_import_gives_nothing_foreign():
    exec("from lnp_helpers import *", {}, names := {})
    del names["HZ"]  # a plain number
    assert {thing.__module__.partition(".")[0] for thing in names.values()} == {"lnp_helpers"}


def test_every_package_that_the_source_imports_is_declared():
    source = "\n".join(path.read_text("utf-8") for path in ROOT.glob("lnp_helpers/**/*.py"))
    imported = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if hasattr(node, "module") else [x.name for x in node.names]
            imported.update(name.partition(".")[0] for name in names)
    declared = {canonicalize_name(requirement.name) for requirement in REQUIREMENTS}
    providers = packages_distributions()
    foreign = imported - sys.stdlib_module_names - {"lnp_helpers"}
    assert "numpy" in foreign
    assert {
        x for x in foreign if declared.isdisjoint(map(canonicalize_name, providers[x]))
    } == set()
