"""Pictures of one network: its spikes, and its eigenvalues."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from lnp_helpers.model.kernels import Kernel
from lnp_helpers.model.labels import Label
from lnp_helpers.plots import style
from lnp_helpers.support import Array

MAX_NAMED_ROWS = 20
"""A raster of more neurons names only this many rows, evenly spaced: as many as fit legibly."""


@style.styled
def raster(
    trains: Sequence[Array],
    excitatory: Array,
    *,
    unit: str = "ms",
    labels: Sequence[Label] | None = None,
) -> Figure:
    """A mark for each spike, one row per neuron, with the times in `unit`.

    `excitatory` is a mask over the neurons, and `labels`, such as `net.labels`, name the rows.
    """
    n = len(trains)
    names = None if labels is None else style.neuron_names(labels, n)
    figure, axes = plt.subplots(figsize=(7.2, 3.6))
    times = np.concatenate(trains)
    senders = np.repeat(np.arange(n), [len(train) for train in trains])
    kinds = [("excitatory", True, style.RED, "."), ("inhibitory", False, style.BLUE, "x")]
    for name, kind, color, marker in kinds:
        who = excitatory[senders] == kind
        look: dict = {"color": color, "markersize": 2, "markeredgewidth": 0.6, "label": name}
        axes.plot(times[who], senders[who], marker, **look)
    axes.margins(0.01)
    margin = max(0.5, 0.01 * n)
    axes.set(xlabel=f"time ({unit})", ylabel="neuron", ylim=(-margin, n - 1 + margin))
    if names is None:
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    else:
        step = -(-n // MAX_NAMED_ROWS)
        axes.set_yticks(range(0, n, step), names[::step], fontsize=8)
    figure.legend(loc="outside upper right", ncols=2, markerscale=3)
    return figure


@style.styled
def eigenvalues(xi: Array, kernel: Kernel, *, reach: float = 1.5) -> Figure:
    """The eigenvalues of J, and the stability boundary ξ = 1/ĥ(ω) for the kernel."""
    figure, axes = plt.subplots(figsize=(5.2, 4.0))
    reach = max(reach, 1.1 * float(abs(xi).max()))
    highest = 2 * (1 + reach) / max(kernel.time_constants)
    boundary = 1 / kernel.fourier(np.linspace(-highest, highest, 400))
    axes.plot(boundary.real, boundary.imag, "-", color=style.RED, label="stability boundary")
    axes.scatter(xi.real, xi.imag, s=6, color=style.PURPLE, label="eigenvalues")
    axes.axhline(0, **style.GUIDE)
    axes.axvline(0, **style.GUIDE)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=r"Re $\xi$ (no unit)", ylabel=r"Im $\xi$ (no unit)")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
