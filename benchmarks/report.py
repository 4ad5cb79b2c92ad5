"""Turns the measurements into the tables and the plot of docs/performance.md."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lnp_helpers.plots import style

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
BEGIN, END = "<!-- begin: written by benchmarks/run.py -->", "<!-- end -->"
PEERS = {"poisson": "Brian2, same model", "bernoulli": "Brian2, at most one spike per step"}

Row = list[str]


def judged(work: str, against: str, value: float, must: float, aim: float, unit: str = "×") -> Row:
    """A row with its verdict. More is better if the aim lies above what must be reached."""
    sign, shown = 1 if aim > must else -1, f"{value:.3g}"
    verdict = "target met" if sign * value >= sign * must else "**missed**"
    verdict = "aim met" if sign * float(shown) >= sign * aim else verdict
    bound = "≥" if sign > 0 else "≤"
    return [work, against, f"**{shown}{unit}**", f"{bound} {must}{unit}", f"{aim}{unit}", verdict]


def simulators(work: str, race: Any, must: float, aim: float) -> tuple[list[Row], list[Row]]:
    """The ratios and the details of a race against Brian2."""
    ours = race["ours on 1"]["seconds"]
    same, simpler = (race[kind]["seconds"] / ours for kind in PEERS)
    ratios = [
        judged(work, PEERS["poisson"], same, must, aim),
        ["The same", PEERS["bernoulli"], f"{simpler:.3g}×", "", "", ""],
    ]
    speed = "{:,.1f} simulated s per s, mean rate {:.2f} Hz"
    details = [[f"{work}: ours", speed.format(1 / ours, 1000 * race["rate"])]]
    for kind, name in PEERS.items():
        peer = race[kind]
        text = speed.format(1 / peer["seconds"], 1000 * peer["rate"])
        compiled = f"; {peer['compilation']:.0f} s to compile (version {peer['version']})"
        details.append([f"{work}: {name}", text + compiled])
    return ratios, details


def tables(results: dict[str, Any]) -> str:
    """The ratios and the figures behind them, as Markdown."""
    ratios, details = [], []
    if paper := results.get("paper"):
        ratios, details = simulators("Paper's network, one core", paper, 25, 50)
        gain = paper["ours on 1"]["seconds"] / paper["ours on 2"]["seconds"]
        ratios.append(judged("Paper's network, two workers", "one worker", gain, 1.7, 1.95))
        limit = paper["ours on 1"]["seconds"] / paper["two processes"]["seconds"]
        ratios.append(
            ["Two separate processes, half each", "one worker", f"{limit:.3g}×", "", "", ""]
        )
        first = f"{paper['cold']:.1f} s with compiling, {paper['warm']:.1f} s from the code cache"
        details.append(["Our first call in a process", first])
    if sparse := results.get("sparse"):
        more = simulators("10,000 neurons, sparse, one core", sparse["sizes"]["10000"], 10, 25)
        ratios, details = ratios + more[0], details + more[1]
    for n, size in results.get("theory", {}).get("sizes", {}).items():
        ours, eig = size["theory"]["seconds"], size["eig"]["seconds"]
        work = f"One-loop rates and 15 terms, n = {n}"
        ratios.append(judged(work, "time of one `scipy.linalg.eig`", ours / eig, 12, 5))
        details.append([work, f"{ours:.3g} s; `eig` takes {eig:.3g} s"])
        if n == "2500":
            work = f"Peak memory of the theory, n = {n}"
            ratios.append(judged(work, "", size["gigabytes"], 3, 1.5, " GB"))
    if spectrum := results.get("spectrum"):
        one, hundred = spectrum["one"]["seconds"], spectrum["hundred"]["seconds"]
        work = "One-loop spectrum at 100 frequencies, n = 250"
        ratios.append(judged(work, "time of one frequency", hundred / one, 25, 10))
        details.append([work, f"{hundred:.3g} s; one frequency takes {one:.3g} s"])
        details.append(["Two-loop rates, n = 250", f"{spectrum['two loops']['seconds']:.3g} s"])
    if memory := results.get("memory"):
        run = memory["long"]
        growth = round(run["gigabytes"] / memory["short"]["gigabytes"], 2)
        ratios.append(judged("Peak memory for 2e8 ms", "that for 2e7 ms", growth, 1.1, 1.0))
        cost = f"{run['seconds']:.1f} s on {run['cores']} cores, {run['gigabytes']:.2f} GB"
        details.append(["The paper's run of 2e8 ms", cost])
    for name, cost in results.get("variants", {}).get("nanoseconds", {}).items():
        details.append([f"Paper's network, one core: {name}", f"{cost:,.0f} ns per simulated ms"])
    if bias := results.get("precision"):
        size = f"at most {bias['intensity']:.1e}, from {bias['spikes']:,} spikes"
        details.append(["Single precision: relative error of a neuron's intensity", size])
        biases = {"rates": "rates", "covariances": "covariances", "theory": "predicted covariances"}
        for key, name in biases.items():
            size = f"at most {bias[key]:.1e} standard errors of the paper's run"
            details.append([f"Single precision: bias of the {name}", size])
    machines = "; ".join(sorted({group["machine"] for group in results.values()}))
    parts = [
        markdown(["Work", "Against", "Measured", "Target", "Aim", "Verdict"], ratios),
        markdown(["Detail", "Measured"], details),
        f"Measured on: {machines}.",
    ]
    return "\n\n".join(part for part in parts if part)


def markdown(header: Row, rows: list[Row]) -> str:
    """A table, or nothing if it has no rows."""
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


@style.styled
def plot(results: dict[str, Any], path: Path) -> None:
    """Time against the number of neurons."""
    figure = Figure(figsize=(7.6, 3.3))
    left, right = figure.subplots(1, 2)
    for axes, group, lines, label in [
        (left, "sparse", {"ours on 1": "lnp.simulate", "poisson": "Brian2"}, "s per simulated s"),
        (right, "theory", {"theory": "rates and 15 terms", "eig": "scipy.linalg.eig"}, "s"),
    ]:
        sizes = results.get(group, {}).get("sizes", {})
        for (name, legend), marker in zip(lines.items(), "os", strict=True):
            seconds = [size[name]["seconds"] for size in sizes.values()]
            axes.plot([*map(int, sizes)], seconds, marker=marker, label=legend)
        if sizes:
            axes.set(xscale="log", yscale="log")
            axes.set_xticks([*map(int, sizes)], list(sizes))
            axes.set_xticks([], minor=True)
        axes.set(xlabel="neurons n", ylabel=f"time ({label})")
        axes.legend()
    style.title_panels([left, right], "Simulation, 100 inputs each", "Theory, one loop")
    figure.savefig(path)


def write(results: dict[str, Any]) -> None:
    """Replace the marked part of the page, and its plot."""
    plot(results, PAGE.with_suffix(".png"))
    before, rest = PAGE.read_text(encoding="utf-8").split(BEGIN)
    picture = "![Time against the number of neurons](performance.png)"
    body = f"{BEGIN}\n\n{tables(results)}\n\n{picture}\n\n{END}"
    PAGE.write_text(before + body + rest.split(END)[1], encoding="utf-8")
