"""The same network in Brian2's C++ standalone mode. Runs in the peers' environment.

    python brian2_peer.py WEIGHTS.npz DURATION_MS poisson|bernoulli BUILD_FOLDER

Compiles, prints a line of JSON, and then runs once more for each line on standard input.
"""

import json
import sys
import time

import brian2 as b2
import numpy as np
from scipy import sparse


def main(weights_file: str, duration: float, spiking: str, folder: str) -> None:
    """Alpha kernel with τ = 10 ms, gain max(u, 0)², baseline 0.1, and steps of 1 ms."""
    weights = sparse.load_npz(weights_file).tocsc().tocoo()
    b2.set_device("cpp_standalone", directory=folder, build_on_run=False)
    b2.defaultclock.dt = 1 * b2.ms
    q = np.exp(-0.1)
    equations = "dx/dt = -x / tau : 1\ndy/dt = (x - y) / tau : 1\n"
    expected = "clip(y + 0.1, 0, inf) ** 2"  # spikes in a step
    options = {"method": "exact", "namespace": {"tau": 10 * b2.ms}}
    if spiking == "poisson":  # the same model as ours: a step can hold several spikes
        equations += "k : integer\ntotal : integer"
        options |= {"threshold": "k > 0", "reset": "total += k"}
        neurons = b2.NeuronGroup(weights.shape[0], equations, **options)
        neurons.run_regularly(f"k = poisson({expected})", when="before_thresholds")
        effect = "x_post += w * k_pre"
    else:  # the usual short cut: at most one spike in a step
        options |= {"threshold": f"rand() < {expected}", "reset": "total += 1"}
        neurons = b2.NeuronGroup(weights.shape[0], equations + "total : integer", **options)
        effect = "x_post += w"
    synapses = b2.Synapses(neurons, neurons, "w : 1 (constant)", on_pre=effect)
    synapses.connect(i=weights.col, j=weights.row)
    synapses.w = weights.data * (1 - q) ** 2 / (0.1 * q)  # the sampled kernel has unit area
    b2.run(200 * b2.ms)  # a warm-up, which is neither counted nor timed
    neurons.total = 0
    b2.run(duration * b2.ms)

    start = time.perf_counter()
    b2.device.build(directory=folder, run=False, with_output=False)
    compilation = time.perf_counter() - start
    print(json.dumps({"compilation": compilation, "version": b2.__version__}), flush=True)
    for _ in sys.stdin:
        b2.device.run(with_output=False)
        rate = float(np.mean(neurons.total[:])) / duration
        # Brian2's own clock around its loop: without start-up, and without building synapses.
        print(json.dumps({"seconds": b2.device._last_run_time, "rate": rate}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), sys.argv[3], sys.argv[4])
