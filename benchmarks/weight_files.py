"""The processor time of `load_network` over that of `pandas.read_csv`, for large text files."""

import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lnp_helpers as lnp

EDGES = 400_000


def tables() -> Iterator[tuple[str, pd.DataFrame]]:
    """What each table is, and the table."""
    rng = np.random.default_rng(0)
    for n in 5_000, 100_000:
        source, target = np.divmod(rng.choice(n * n, EDGES, replace=False), n)
        edges = pd.DataFrame({"source": source, "target": target, "weight": rng.normal(size=EDGES)})
        names = {end: "n" + edges[end].astype(str) for end in ("source", "target")}
        yield f"{EDGES:,} edges, {n:,} numbered neurons", edges
        yield f"{EDGES:,} edges, {n:,} named neurons", edges.assign(**names)
    yield "a 1,500 × 1,500 matrix of floats", pd.DataFrame(rng.normal(size=(1500, 1500)))
    yield "a 1,500 × 1,500 matrix of counts", pd.DataFrame(rng.poisson(0.2, (1500, 1500)))


def seconds(call: Callable[[], Any]) -> float:
    """The shortest of three runs."""
    return min(timeit.repeat(call, timer=time.process_time, repeat=3, number=1))


if __name__ == "__main__":
    print("| File | Time (s) | Over `read_csv` |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables():
            table.to_csv(path := Path(folder, "weights.csv"), index=False)
            ours, theirs = (seconds(partial(f, path)) for f in (lnp.load_network, pd.read_csv))
            print(f"| {name} | {ours:.2f} | {ours / theirs:.1f} |")
