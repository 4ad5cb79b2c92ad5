"""Which neuron fired each recorded spike: one train for each neuron, or an array of senders."""

import reprlib
from typing import Any

import numpy as np

from lnp_helpers.estimators.trials import JOIN_TRIALS
from lnp_helpers.model.labels import Labels, alignment, checked_labels, positions
from lnp_helpers.support import Array

FORMS = (
    "Give a list or dict with the spike times of each neuron ([train] for a single neuron), Neo's "
    "or Brian2's trains, or the times of all spikes with senders=ids. For a raster or counts, "
    "shape (neurons, bins), give [dt * np.repeat(np.arange(len(row)), row) for row in counts]; "
    "from padded trains, remove the padding; of a pynapple object, give the times .t, in seconds"
)
LOADMAT_KEYS = {"__header__", "__version__", "__globals__"}  # `scipy.io.loadmat` adds these

MOST_REPEATS = 0.25
"""A row in which a larger share of the entries repeat an earlier one holds no spike times."""


def by_sender(times: Any, senders: Any, labels: Any) -> tuple[Array, Labels]:
    """The index of the neuron that fired each spike, and the labels of all neurons."""
    import pandas as pd

    _require_train(times)
    if np.ma.is_masked(senders):
        raise ValueError("senders has masked entries; leave those spikes out")
    if hasattr(times, "iloc") and hasattr(senders, "iloc"):
        senders = _aligned(senders, times.index)
    if not is_vector(senders := np.asarray(senders)) or senders.size != np.size(times):
        raise ValueError(
            f"senders must name one neuron for each of the {np.size(times)} times in spike_trains, "
            f"got shape {senders.shape}"
        )
    fired, distinct = pd.factorize(senders.ravel(), sort=True, use_na_sentinel=False)
    found = checked_labels("senders", distinct.astype(senders.dtype))  # pandas widens float16
    if not (known := found if labels is None else checked_labels("labels", labels)):
        raise ValueError("there must be at least one neuron; list silent ones in labels=")
    return positions("labels and senders", known, found)[fired], known


def _aligned(senders: Any, index: Any) -> Any:
    """The senders in the order of the times' pandas index."""
    if senders.index.equals(index):
        return senders
    if index.is_unique and len(senders) == len(index) and index.isin(senders.index).all():
        return senders.reindex(index)
    raise ValueError(
        "the indices of the times and of senders differ and do not match one to one, as after "
        "explode() or concat(); if both are in the same order, give senders=senders.to_numpy()"
    )


def by_train(spike_trains: Any, labels: Any) -> tuple[list[Any], Labels | None]:
    """The train of each neuron, and the labels if there are any."""
    shape = getattr(spike_trains, "shape", (0,))
    if len(shape) != 1 or not np.iterable(spike_trains):
        kind = type(spike_trains).__name__ + (f" of shape {shape}" if len(shape) != 1 else "")
        raise TypeError(f"spike_trains cannot be a bare {kind}. {FORMS}. {JOIN_TRIALS}")
    if hasattr(spike_trains, "items"):
        by_key = [pair for pair in spike_trains.items() if pair[0] not in LOADMAT_KEYS]
        keys = [key for key, _ in by_key]
        if labels is None and {"t", "times"} & {*keys}:
            raise ValueError(f"spike_trains is a list of events, unless labels= is given. {FORMS}")
        if labels is not None:
            labels = checked_labels("labels", labels)
            by_key = [by_key[i] for i in alignment("spike_trains", keys, labels)]
        spike_trains, labels = [train for _, train in by_key], labels or keys
    if not (trains := list(spike_trains)):
        raise ValueError("spike_trains must hold at least one train")
    for train in trains:
        _require_train(train)
    if labels is None:
        return trains, _neo_labels(trains)
    return trains, checked_labels("labels", labels, len(trains))


def _require_train(train: Any) -> None:
    """Refuse one entry, a list of trains, a raster, and pynapple's objects, which give values."""
    kind, has_one_axis = str(getattr(train, "dtype", "object")), getattr(train, "ndim", 1) == 1
    is_list = np.iterable(train) and not isinstance(train, np.void)
    first = next(iter(train), None) if is_list and has_one_axis and kind == "object" else None
    if not is_list or np.iterable(first) or kind == "bool" or hasattr(train, "time_support"):
        raise TypeError(
            f"spike_trains has {reprlib.repr(train)} in place of a train of spike times. {FORMS}. "
            + JOIN_TRIALS
        )


def _neo_labels(trains: list[Any]) -> Labels | None:
    """The names of Neo trains, if each has its own. `Run.to_neo` annotates an integer label."""
    named = [train for train in trains if hasattr(train, "annotations") and train.name]
    names = [(train.annotations or {}).get("lnp_label", str(train.name)) for train in named]
    return checked_labels("labels", names) if len(set(map(str, names))) == len(trains) else None


def refuse_table(trains: list[Array]) -> None:
    """Refuse the rows of a raster, of counts, of padded trains, or of times beside their senders.

    Trains of one length are a two-dimensional array in a list. Those of neurons seldom are.
    """
    if len({len(train) for train in trains}) > 1 or len(trains[0]) < 2:
        return
    is_padded = any(train[-1] == 0 for train in trains)
    rows = np.transpose(trains) if len(trains) > len(trains[0]) == 2 else trains
    if is_padded or any(len(np.unique(row)) < (1 - MOST_REPEATS) * len(row) for row in rows):
        raise ValueError(
            "spike_trains is a table whose entries repeat or end in zeros, as spike times do not. "
            f"{FORMS}. If they are times after all, give them in one array with senders="
        )


def is_vector(array: Array) -> bool:
    """Whether it has one axis, or is a row, a column or an empty matrix of MATLAB."""
    return array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= 1)
