"""The result of a simulation, and its file format."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lnp_helpers.estimators import moments
from lnp_helpers.estimators.bins import bin_of, round_up
from lnp_helpers.estimators.estimation import (
    BLOCKS,
    Estimate,
    listed,
    pseudo_values,
    standard_error,
)
from lnp_helpers.model.labels import Labels
from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.atomic import replacing
from lnp_helpers.support.table import ShowsAsTable, Table

FORMAT, VERSION = "lnp-helpers run", 1
_FIELDS = ("value", "blocks", "axis")
_OVER_TIME_OR_TRIALS = ("CountCovariance(", "FanoFactor(", "CountCorrelation(")


@dataclass(frozen=True, repr=False, eq=False)
class Run(ShowsAsTable):
    """What `simulate` measured, in the model's time unit. `run[name]` is an entry of `measure`.

    Under a baseline b(t), the run's own covariances, Fano factors and correlations include the
    signal, and come with a warning. An estimator with a `period` measures them across trials.

    Attributes
    ----------
    parameters
        The settings, with the defaults filled in.
    """

    parameters: dict[str, Any]
    _estimates: dict[str, Estimate]
    _spikes: list[Array] | None

    @property
    def duration(self) -> float:
        """The measured time, without the warm-up."""
        return float(self.parameters["duration"])

    @property
    def bin_width(self) -> float:
        """The width of the bins behind `covariance`."""
        return float(self.parameters["bin_width"])

    @property
    def labels(self) -> Labels | None:
        """The labels of the network's neurons, or None."""
        return self._estimates["rates"].labels

    def rates(self) -> Array:
        """Spikes per unit time over the whole duration, shape (n,)."""
        return self._estimates["rates"].value.copy()

    def rates_error(self) -> Array:
        """The standard error of each rate."""
        return self._estimates["rates"].error

    def rate_blocks(self) -> Array:
        """The rates in each block of time, shape (blocks, n); see `standard_error`."""
        return self._estimates["rates"].blocks.copy()

    def covariance(self) -> Array:
        """Cov[Nᵢ, Nⱼ] / bin_width over all whole bins: (n, n), or (k, k) for k chosen neurons."""
        return self._from_counts()

    def covariance_error(self) -> Array:
        """The standard error of each covariance."""
        return standard_error(self._from_counts(by_block=True))

    def covariance_blocks(self) -> Array:
        """The covariance from each block of time, shape (blocks, k, k); see `standard_error`."""
        return self._from_counts(by_block=True)

    def fano_factors(self) -> Array:
        """The variance of the counts over their mean: `covariance`'s diagonal over the rates.

        A silent neuron gets 1, with a warning.
        """
        return self._from_counts(moments.fano_factors)

    def fano_factors_error(self) -> Array:
        """The standard error of each Fano factor."""
        return standard_error(self._from_counts(moments.fano_factors, by_block=True))

    def fano_factor_blocks(self) -> Array:
        """The Fano factors from each block of time, shape (blocks, k); see `standard_error`."""
        return self._from_counts(moments.fano_factors, by_block=True)

    def correlations(self) -> Array:
        """Pearson's correlation coefficients of the counts, in the shape of `covariance`.

        A silent neuron gets 0 with the others and 1 with itself, with a warning.
        """
        return self._from_counts(moments.correlations)

    def correlations_error(self) -> Array:
        """The standard error of each correlation coefficient."""
        return standard_error(self._from_counts(moments.correlations, by_block=True))

    def correlation_blocks(self) -> Array:
        """The correlations from each block of time, shape (blocks, k, k); see `standard_error`."""
        return self._from_counts(moments.correlations, by_block=True)

    def _from_counts(
        self, ratio: Callable[[Array, Array], Array] | None = None, by_block: bool = False
    ) -> Array:
        """The covariance or a `ratio` of it and the rates; `by_block`, its pseudo-values."""
        if (chosen := self.parameters["covariance"]) is False:
            raise ValueError(
                "this run has no covariance; simulate with covariance=True or a list of neurons"
            )
        counts, rates = self._estimates.get("covariance"), self._estimates["rates"]
        if counts is None or (by_block and len(counts.blocks) < 2):
            raise ValueError(
                f"the duration is too short for {'the standard error of ' * by_block}a covariance: "
                f"{self.duration:g} holds too few bins of {self.bin_width:g} (the bin_width of "
                f"simulate); duration = {round_up(BLOCKS * self.bin_width):g} would do"
            )
        self._warn_of_signal(stacklevel=3)
        if ratio is None:
            return (counts.blocks[:, 0] if by_block else counts.value[0]).copy()
        chosen = rates.axis if chosen is True else chosen
        variances = counts.value[0].diagonal()
        moments.warn_if_silent(variances == 0, counts.labels or chosen, stacklevel=3)

        def of(covariance: Array, all_rates: Array) -> Array:
            # Without the only block in which a neuron fired, its variance is zero up to rounding.
            fires = covariance[0].diagonal() > 1e-9 * variances
            return ratio(covariance[0] * np.outer(fires, fires), all_rates[chosen] * fires)

        value = of(counts.value, rates.value)
        left_out = map(of, _left_out(counts), _left_out(rates))
        return pseudo_values(value, left_out, len(counts.blocks)) if by_block else value

    @property
    def _has_signal(self) -> bool:
        return self.parameters.get("baseline") == "b(t)"

    def _warn_of_signal(self, stacklevel: int) -> None:
        if self._has_signal:
            warnings.warn(
                "under a baseline b(t), covariances, Fano factors and correlations over time "
                "include the signal. For those across trials, give the estimator the length of a "
                "trial as period, as in simulate(..., measure={'f': FanoFactor(100, period=600)})",
                stacklevel=stacklevel + 1,
            )

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.parameters["measure"]:
            raise KeyError(f"{name!r} is not among those measured: {[*self.parameters['measure']]}")
        estimator = self.parameters["measure"][name]
        if estimator.startswith(_OVER_TIME_OR_TRIALS) and "period=" not in estimator:
            self._warn_of_signal(stacklevel=2)
        return self._estimates[f"measure/{name}"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters["measure"])

    def spikes(self) -> list[Array]:
        """The sorted spike times of each neuron, from 0 to `duration`."""
        if self._spikes is None:
            raise ValueError("this run has no spike times; simulate with record_spikes=True")
        return [train.copy() for train in self._spikes]

    def to_neo(self, time_unit: Any = "ms") -> list[Any]:
        """A Neo `SpikeTrain` for each neuron, named by its label.

        `time_unit` names the unit of the model's time.
        """
        try:
            from neo import SpikeTrain
        except ImportError as error:
            raise ImportError("to_neo needs the optional package neo: pip install neo") from error
        trains = [
            SpikeTrain(train, t_stop=self.duration, units=time_unit, name=f"neuron {i}")
            for i, train in enumerate(self.spikes())
        ]
        for train, label in zip(trains, self.labels or (), strict=False):
            train.name = str(label)
            train.annotate(lnp_label=label)
        return trains

    def summary(self) -> Table:
        """The settings, and the mean rate and covariances with their standard errors."""

        def mean(value: Array, blocks: Array) -> str:
            error = f" ± {standard_error(blocks.mean(axis=1)):.2g}" if len(blocks) > 1 else ""
            return f"{value.mean():.5g}{error}"

        settings = self.parameters
        step = f", dt = {settings['dt']:g}" if settings["method"] == "stepped" else ""
        rows = [
            ("neurons", settings["n"]),
            *([("labels", listed(self.labels))] if self.labels else []),
            ("duration", f"{self.duration:g}"),
            ("method", settings["method"] + step),
            ("seed", settings["seed"]),
            ("blocks behind the errors", len(self.rate_blocks())),
            ("mean rate", mean(self.rates(), self.rate_blocks())),
        ]
        if counts := self._estimates.get("covariance"):
            value, blocks = counts.value[0], counts.blocks[:, 0]
            own = np.eye(len(value), dtype=bool)
            bins = bin_of(self.duration, self.bin_width)
            if counts.labels != self.labels:
                rows.append(("covariance of", listed(counts.labels or ())))
            rows.append(("whole bins", f"{bins} of width {self.bin_width:g}"))
            rows.append(("mean auto-covariance", mean(value[own], blocks[:, own])))
            if len(value) > 1:
                rows.append(("mean cross-covariance", mean(value[~own], blocks[:, ~own])))
            if self._has_signal:
                rows.append(
                    ("under b(t)", "these include the signal; see CountCovariance's period")
                )
        if settings["measure"]:
            rows.append(("also measured", ", ".join(settings["measure"])))
        return Table(["Run", ""], rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy .npz archive to exactly `path`: all of it or, if interrupted, nothing."""
        header = {"format": FORMAT, "version": VERSION, "parameters": self.parameters}
        header["estimates"] = list(self._estimates)
        header["labels"] = {name: e.labels for name, e in self._estimates.items() if e.labels}
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        for number, estimate in enumerate(self._estimates.values()):
            arrays |= {f"{field}_{number}": getattr(estimate, field) for field in _FIELDS}
        if self._spikes is not None:
            arrays["spike_times"] = np.concatenate(self._spikes)
            arrays["spike_counts"] = np.array([len(train) for train in self._spikes])
        with replacing(Path(path).expanduser()) as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Run":
        """Read what `save` wrote. A damaged, foreign or newer file raises a ValueError."""
        with Path(path).expanduser().open("rb") as file:
            try:
                archive = np.load(file, allow_pickle=False)
                require_memory("The stored run", sum(x.file_size for x in archive.zip.infolist()))
                if damaged := archive.zip.testzip():
                    raise ValueError(f"{damaged} fails its checksum")
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= VERSION:
                    return cls._from_archive(header, archive)
            except MemoryError:
                raise
            except Exception as error:  # zipfile and NumPy report damage in a dozen ways
                raise ValueError(f"{path} is damaged, or is not a stored run: {error}") from error
        raise ValueError(
            f"{path} has format version {header['version']}, and this release reads up to "
            f"{VERSION}; open it with a newer lnp-helpers"
        )

    @classmethod
    def _from_archive(cls, header: dict[str, Any], archive: Any) -> "Run":
        estimates, spikes = {}, None
        for number, name in enumerate(header["estimates"]):
            value, blocks, axis = (archive[f"{field}_{number}"] for field in _FIELDS)
            labels = header.get("labels", {}).get(name)
            labels = labels and tuple(tuple(x) if isinstance(x, list) else x for x in labels)
            estimates[name] = Estimate(value, blocks, axis, labels)
        if header["parameters"]["record_spikes"]:
            spikes = np.split(archive["spike_times"], np.cumsum(archive["spike_counts"])[:-1])
        return cls(header["parameters"], estimates, spikes)


def _left_out(estimate: Estimate) -> Iterator[Array]:
    """The statistic with each block left out in turn, which undoes `pseudo_values`."""
    for pseudo in estimate.blocks:
        yield estimate.value - (pseudo - estimate.value) / (len(estimate.blocks) - 1)
