"""Starts Brian2, NeMoS and tick, in an environment of their own."""

import json
import os
import subprocess
import tempfile
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from networks import GLM
from scipy import signal, sparse
from timing import Contender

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
def _started(script: str, *arguments: Any, **options: Any) -> Iterator[Contender]:
    """Wait until a peer's script has compiled, and give a function that lets it run once."""
    command = [peer_python(), HERE / script, *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, **options) as peer:

        def answer() -> Any:
            line = peer.stdout.readline()
            if not line:
                raise SystemExit(f"{script} failed, as shown above. Brian2 needs g++ and make.")
            return json.loads(line)

        built = answer()

        def run() -> Any:
            print(file=peer.stdin, flush=True)
            return built | answer()

        yield run


@contextmanager
def brian2(net: lnp.Network, duration: float, spiking: str) -> Iterator[Contender]:
    """The network in Brian2. Each run gives seconds, rate, compilation and version."""
    with tempfile.TemporaryDirectory() as folder:
        weights = Path(folder, "weights.npz")
        sparse.save_npz(weights, sparse.csr_array(net.weights))
        with _started("brian2_peer.py", weights, duration, spiking, folder) as run:
            yield run


@contextmanager
def tick(net: lnp.Network, duration: float) -> Iterator[Contender]:
    """A linear network with an exponential kernel in tick. Each run gives seconds and rate."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.npz")
        np.savez(path, weights=net.weights, baseline=net.baseline, tau=net.kernel.tau)
        with _started("tick_peer.py", path, duration) as run:
            yield run


@contextmanager
def nemos(model: GLM, steps: int) -> Iterator[Contender]:
    """The GLM in NeMoS, on one core, once `GLM.network` is shown to be the same model."""

    def one_core() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "glm.npz"), **model._asdict())
        with _started("nemos_peer.py", folder, steps, preexec_fn=one_core) as run:
            with np.load(Path(folder, "run.npz")) as theirs:
                error = _intensity_error(model.network(1e-3), theirs["counts"], theirs["rates"])
            if not error < 1e-4:  # NeMoS computes in single precision
                raise SystemExit(f"NeMoS's intensities differ from ours by {error:.2g} of them")
            yield lambda: run() | {"intensity error": error}


def _intensity_error(net: lnp.Network, counts: Any, expected_counts: Any) -> float:
    """How far, relatively, the intensities that `net` gives these spikes are from NeMoS's own.

    A swap of sender and receiver, or a filter that is reversed or a step late, would show here.
    """
    steps = min(len(counts), 2000)
    filtered = signal.fftconvolve(net.filters, counts[:steps].T[None].astype(float), axes=2)
    u = net.baseline + filtered.sum(axis=1).T[: steps - 1]  # the input one step later
    return float(np.max(abs(net.dt * net.intensity(u) / expected_counts[1:steps] - 1)))
