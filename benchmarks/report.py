"""Turns the measurements into the tables and the plot of docs/performance.md.

To report a new group of run.py, add a function of its name with `@reported`. It gets what the group
returned, and yields rows.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from lnp_helpers.plots import style

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
BEGIN, END = "<!-- begin: written by benchmarks/run.py -->", "<!-- end -->"
PEERS = {"poisson": "Brian2, same model", "bernoulli": "Brian2, at most one spike per step"}


class Ratio(NamedTuple):
    """A row of the first table."""

    work: str
    against: str
    measured: str


class Detail(NamedTuple):
    """A row of the second table."""

    detail: str
    measured: str


Rows = Iterator[Ratio | Detail]
ROWS: dict[str, Callable[[Any], Rows]] = {}


def reported(rows: Callable[[Any], Rows]) -> Callable[[Any], Rows]:
    """Register the rows of the group with this function's name."""
    ROWS[rows.__name__.replace("_", "-")] = rows
    return rows


def faster(ours: Any, theirs: Any) -> str:
    """Our speed as a multiple of theirs."""
    return f"{float(format(theirs['seconds'] / ours['seconds'], '.3g')):,g} × as fast"


def longer(ours: Any, theirs: Any) -> str:
    """Our time as a multiple of theirs."""
    return f"{ours['seconds'] / theirs['seconds']:.3g} × its time"


def against_brian2(work: str, race: Any) -> Rows:
    """A race against both of Brian2's models."""
    speed, ours = "{:,.1f} simulated s per s, mean rate {:.2f} Hz", race["ours on 1"]
    yield Detail(f"{work}: ours", speed.format(1 / ours["seconds"], 1000 * race["rate"]))
    yield Ratio(work, 'our `method="stepped"`', longer(ours, race["stepped"]))
    for kind, name in PEERS.items():
        peer = race[kind]
        yield Ratio(work, name, faster(ours, peer))
        yield Ratio(f'{work}, `method="stepped"`', name, faster(race["stepped"], peer))
        compiled = f"; {peer['compilation']:.0f} s to compile (version {peer['version']})"
        text = speed.format(1 / peer["seconds"], 1000 * peer["rate"])
        yield Detail(f"{work}: {name}", text + compiled)


@reported
def paper(group: Any) -> Rows:
    yield from against_brian2("Paper's network", group)
    one = group["ours on 1"]
    yield Ratio("Paper's network, two workers", "one worker", faster(group["ours on 2"], one))
    yield Ratio(
        "Two separate processes, half each", "one worker", faster(group["two processes"], one)
    )
    first = f"{group['cold']:.1f} s with compiling, {group['warm']:.1f} s from the code cache"
    yield Detail("Our first call in a process", first)


@reported
def variants(group: Any) -> Rows:
    for name, cost in group["nanoseconds"].items():
        work, exact, stepped = f"Paper's network with {name}", cost["exact"], cost["stepped"]
        if name != "no change":
            yield Ratio(work, 'our `method="stepped"`', f"{exact / stepped:.3g} × its time")
        yield Detail(work, f"{exact:,.0f} ns per simulated ms; stepped {stepped:,.0f}")


@reported
def sparse(group: Any) -> Rows:
    work, sizes = "10,000 neurons, sparse", group["sizes"]
    yield from against_brian2(work, sizes["10000"])
    yield Ratio(work, "1,000 neurons", longer(*(sizes[n]["ours on 1"] for n in ("10000", "1000"))))


@reported
def hawkes(group: Any) -> Rows:
    for n, race in group["sizes"].items():
        work, ours, tick = f"Linear Hawkes network of {n}", race["ours"], race["tick"]
        yield Ratio(work, "tick's exact simulator", faster(ours, tick))
        speeds = f"ours {1 / ours['seconds']:,.0f}, tick {1 / tick['seconds']:.3g}"
        yield Detail(f"{work}: simulated s per s", f"{speeds} (version {tick['version']})")


@reported
def glm(group: Any) -> Rows:
    for n, race in group["sizes"].items():
        work, nemos = f"GLM of {n}", race["nemos"]
        yield Ratio(work, "NeMoS's `simulate_recurrent`, compiled", faster(race["ours"], nemos))
        yield Ratio(work, "a plain Numba loop", faster(race["ours"], race["plain"]))
        times = (1e6 * race[name]["seconds"] for name in ("ours", "plain", "nemos"))
        text = "ours {:.3g}, the plain loop {:.3g}, NeMoS {:.3g}".format(*times)
        rate = f"mean rate {1000 * race['rate']:.1f} Hz"
        yield Detail(f"{work}: µs per step", f"{text} (version {nemos['version']}); {rate}")
        times = (1e6 * race[name]["seconds"] for name in ("no spikes", "reading"))
        text = "{:.3g} without spikes; {:.3g} only to read the spikes' filters".format(*times)
        yield Detail(f"{work}: parts of our step, in µs", text)
        error = f"at most {nemos['intensity error']:.1e}"
        yield Detail(f"{work}: relative difference from NeMoS's intensities", error)


@reported
def memory(group: Any) -> Rows:
    run = group["long"]
    growth = run["gigabytes"] / group["short"]["gigabytes"]
    yield Ratio("Peak memory for 2e8 ms", "that for 2e7 ms", f"{growth:.2f} ×")
    cost = f"{run['seconds']:.1f} s on {run['cores']} cores, {run['gigabytes']:.2f} GB"
    yield Detail("The paper's network for 2e8 ms", cost)


@reported
def precision(group: Any) -> Rows:
    size = f"at most {group['intensity']:.1e}, from {group['spikes']:,} spikes"
    yield Detail("Single precision: relative error of a neuron's intensity", size)
    biases = {"rates": "rates", "covariances": "covariances", "theory": "predicted covariances"}
    for key, name in biases.items():
        size = f"at most {group[key]:.1e} standard errors of the paper's run"
        yield Detail(f"Single precision: bias of the {name}", size)


@reported
def theory(group: Any) -> Rows:
    for n, race in group["sizes"].items():
        work, ours, eig = f"One-loop rates and 15 terms, n = {n}", race["theory"], race["eig"]
        yield Ratio(work, "one `scipy.linalg.eig`", longer(ours, eig))
        cost = f"{ours['seconds']:.3g} s and {race['gigabytes']:.2f} GB"
        yield Detail(work, f"{cost}; `eig` takes {eig['seconds']:.3g} s")


@reported
def spectrum(group: Any) -> Rows:
    work, one, hundred = (
        "One-loop spectrum at 100 frequencies, n = 250",
        group["one"],
        group["hundred"],
    )
    yield Ratio(work, "one frequency", longer(hundred, one))
    yield Detail(work, f"{hundred['seconds']:.3g} s; one frequency takes {one['seconds']:.3g} s")
    yield Detail("Two-loop rates, n = 250", f"{group['two loops']['seconds']:.3g} s")


@reported
def filters(group: Any) -> Rows:
    work = f"GLM of 100: one-loop rates, and the spectrum at {group['frequencies']} frequencies"
    yield Ratio(work, "a plain NumPy prototype", longer(group["ours"], group["plain"]))
    times = (
        f"{group['ours']['seconds']:.3g} s; the prototype takes {group['plain']['seconds']:.3g} s"
    )
    yield Detail(work, f"{times}, and differs by {group['difference']:.1e} of the largest value")


@reported
def self_consistent(group: Any) -> Rows:
    for n, race in group["sizes"].items():
        work, ours, one = (
            f"Self-consistent theory, n = {n}",
            race["self-consistent"],
            race["one loop"],
        )
        yield Ratio(work, "one-loop rates and covariance", longer(ours, one))
        yield Detail(work, f"{ours['seconds']:.3g} s; one loop takes {one['seconds']:.3g} s")


@reported
def delays(group: Any) -> Rows:
    def cost(race: Any) -> str:
        return f"{race['ours']['seconds']:.3g} s and {race['gigabytes']:.2f} GB"

    what = {
        "one loop": "one-loop covariance",
        "self-consistent": "self-consistent rates and `count_covariance`",
    }
    for kind, text in what.items():
        for name, race in group[kind].items():
            work, plain = f"{name}: {text}", race["no delay"]
            yield Ratio(work, "no delay", longer(race["ours"], plain))
            yield Detail(work, f"{cost(race)}; {plain['seconds']:.3g} s with no delay")
    for work, race in group["calls"].items():
        against = race["covariance"]
        yield Ratio(work, "`covariance()`", longer(race["ours"], against))
        yield Detail(work, f"{cost(race)}; `covariance()` takes {against['seconds']:.3g} s")


@reported
def accuracy(group: Any) -> Rows:
    def between(low: float, high: float | None, factor: float, form: str) -> str:
        if high is None:
            return f"at least {low * factor:{form}}"
        return f"{low * factor:{form}} to {high * factor:{form}}"

    for name, case in group["networks"].items():
        work, rates = f"{name}: a simulation as accurate as the theory", f"`{case['theory']}.rates`"
        ratio = between(*case["durations"], case["seconds per ms"] / case["seconds"], ",.0f")
        yield Ratio(work, rates, f"{ratio} × its time")
        duration = between(*case["durations"], 1, ".1e")
        distance = f"{1000 * case['residual']:.4f} Hz from a run with {1000 * case['noise']:.4f} Hz"
        yield Detail(
            work,
            f"{duration} ms; {rates} takes {case['seconds']:.2g} s, and is {distance} of noise",
        )


@reported
def cumulants(group: Any) -> Rows:
    for order in "34":
        work, ours = f"One-loop cumulant of order {order} of one group, n = 250", group[order]
        yield Ratio(work, "`covariance()`", longer(ours, group["covariance"]))
        against = f"`covariance()` takes {group['covariance']['seconds']:.3g} s"
        yield Detail(work, f"{ours['seconds']:.3g} s; {against}")


@reported
def populations(group: Any) -> Rows:
    theory, simulation, draw = "`PopulationTheory`", group["simulation"], group["draw"]
    work = "A tenth of the microcircuit: a simulation that gives the power to 5 %"
    yield Ratio(work, theory, longer(simulation, group["tenth"]))
    yield Detail(work, f"{simulation['ms']:.1e} ms, which take {simulation['seconds']:.2g} s")
    work = f"{theory} for a million times the microcircuit"
    yield Ratio(work, "the microcircuit", longer(group["million"], group["full"]))
    for key, name in {
        "tenth": "a tenth of",
        "full": "all of",
        "million": "a million times",
    }.items():
        cost = f"{group[key]['seconds']:.2g} s and {group[key]['gigabytes']:.2f} GB"
        yield Detail(f"{theory} for {name} the microcircuit", cost)
    cost = f"{draw['tenth']['seconds']:.2g} s and {draw['gigabytes']:.2f} GB"
    refusal = f"a million times the whole is refused in {1000 * draw['refusal']['seconds']:.1f} ms"
    yield Detail("Drawing a tenth of the microcircuit", f"{cost}; {refusal}")


@reported
def trials(group: Any) -> Rows:
    for n in "40", "250":
        times = group[n]
        work = f"A simulation that gives Fano factors across trials to 2 %, n = {n}"
        yield Ratio(work, "`trial_statistics`", longer(times["simulation"], times["theory"]))
        seconds = [times[key]["seconds"] for key in ("simulation", "theory", "group")]
        text = "{:.2g} s; the theory takes {:.2g} s, or {:.2g} s for one group"
        yield Detail(work, text.format(*seconds))


def tables(results: dict[str, Any]) -> str:
    """The ratios and the figures behind them, as Markdown."""
    rows = [row for name, make in ROWS.items() if name in results for row in make(results[name])]
    machines = "; ".join(sorted({group["machine"] for group in results.values()}))
    parts = [markdown([row for row in rows if isinstance(row, kind)]) for kind in (Ratio, Detail)]
    return "\n\n".join([*filter(None, parts), f"Measured on: {machines}."])


def markdown(rows: list[Any]) -> str:
    """A table of named tuples, or nothing if there are none."""
    header = [name.capitalize() for name in rows[0]._fields] if rows else []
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
