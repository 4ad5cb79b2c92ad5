"""Measure speed and memory beside the peers, and write the results into docs/performance.md.

python benchmarks/run.py            everything; several minutes, on an otherwise idle machine
python benchmarks/run.py paper      some groups of rows; the others keep their last results
"""

import argparse
import json
import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

import cumulants
import delays
import populations
import report
import simulators
import theories
import trials

RESULTS = Path(__file__).with_name("results.json")
GROUPS = {
    "paper": simulators.paper,
    "variants": simulators.variants,
    "sparse": simulators.sparse_networks,
    "hawkes": simulators.hawkes,
    "glm": simulators.glms,
    "memory": simulators.memory,
    "precision": simulators.precision,
    "theory": theories.one_loop,
    "spectrum": theories.spectrum,
    "filters": theories.sampled_filters,
    "self-consistent": theories.self_consistent,
    "delays": delays.circuits,
    "accuracy": theories.accuracy,
    "cumulants": cumulants.population,
    "populations": populations.speed,
    "trials": trials.fano_factors,
}


def machine() -> str:
    """The processor and the main versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    processor = names[0] if names else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def main() -> None:
    """Run the chosen groups, and print their rows."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--dry", action="store_true", help="print the results, but write no file")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}; choose from {', '.join(GROUPS)}")

    os.environ["LNP_PROGRESS"] = "0"
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for name in arguments.groups or GROUPS:
        print(f"Measuring: {name}", flush=True)
        start = time.perf_counter()
        results[name] = GROUPS[name]() | {"machine": machine()}
        print(report.tables({name: results[name]}))
        print(f"That took {time.perf_counter() - start:.0f} s.\n", flush=True)
        if not arguments.dry:
            RESULTS.write_text(json.dumps(results, indent=1) + "\n")
            report.write(results)


if __name__ == "__main__":
    main()
