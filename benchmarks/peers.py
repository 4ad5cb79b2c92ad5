"""Starts Brian2, in an environment of its own, and a fresh Python for what needs one."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scipy import sparse

import lnp_helpers as lnp

HERE = Path(__file__).parent


def peer_python() -> Path:
    """The Python of benchmarks/.venv, which is built if it does not match requirements.txt."""
    folder, wanted = HERE / ".venv", HERE / "requirements.txt"
    python, installed = folder / "bin" / "python", folder / "requirements.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())
    return python


@contextmanager
def brian2(net: lnp.Network, duration: float, spiking: str) -> Iterator[Callable[[], Any]]:
    """Compile the network, and give a function that runs it once: seconds, rate, compilation."""
    with tempfile.TemporaryDirectory() as folder:
        weights = Path(folder, "weights.npz")
        sparse.save_npz(weights, sparse.csr_array(net.weights))
        command = [peer_python(), HERE / "brian2_peer.py", weights, str(duration), spiking, folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as peer:

            def answer() -> Any:
                line = peer.stdout.readline()
                if not line:
                    raise SystemExit("Brian2 failed; it needs g++ and make")
                return json.loads(line)

            built = answer()

            def run() -> Any:
                print(file=peer.stdin, flush=True)
                return built | answer()

            yield run


def fresh_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """What a function of `measurements` returns in a new Python, with these variables set."""
    call = f"measurements.{function.__name__}(*{arguments!r})"
    command = [sys.executable, "-c", f"import json, measurements; print(json.dumps({call}))"]
    return json.loads(subprocess.check_output(command, cwd=HERE, env=os.environ | environment))
