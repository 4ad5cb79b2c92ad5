"""A linear Hawkes network in tick's exact simulator. Runs in the peers' environment.

    python tick_peer.py NETWORK.npz DURATION

Prints a line of JSON, and then runs once for each line on standard input.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from tick.hawkes import SimuHawkesExpKernels


def main(path: str, duration: float) -> None:
    """tick's `adjacency[i, j]` is the area of the kernel from j to i, as our weights are."""
    net = np.load(path)
    print(json.dumps({"version": version("tick")}), flush=True)
    for _ in sys.stdin:
        process = SimuHawkesExpKernels(
            net["weights"], 1 / net["tau"].item(), net["baseline"], duration, seed=1, verbose=False
        )
        start = time.perf_counter()
        process.simulate()
        seconds = time.perf_counter() - start
        rate = process.n_total_jumps / process.n_nodes / duration
        print(json.dumps({"seconds": seconds, "rate": rate}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
