"""Which neuron fired each recorded spike: one train for each neuron, or an array of senders."""

import re
from collections.abc import Mapping
from operator import length_hint
from typing import Any

import numpy as np

from lnp_helpers.model.labels import (
    Labels,
    checked_labels,
    in_order,
    is_frame,
    is_running,
    positions,
)
from lnp_helpers.support import Array
from lnp_helpers.support.units import quantities_in

USE_SENDERS = "for one array of all spikes, give estimate(estimator, times, duration, senders=ids)"
TIMES = re.compile(r"t|(\w+_)?(times?|timestamps)(_[a-z]+)?")
SENDERS = re.compile(r"i|(\w+_)?(g?ids?|senders?|neurons?|units?|clusters?)")
"""The keys under which simulators and spike sorters keep the two arrays."""
LOADMAT_KEYS = {"__header__", "__version__", "__globals__"}  # `scipy.io.loadmat` adds these


def by_sender(times: Any, senders: Any, labels: Any) -> tuple[Array, Labels]:
    """The index of the neuron that fired each spike, and the labels of all neurons."""
    import pandas as pd

    _refuse_time_series(times)
    if np.ma.is_masked(senders):
        raise ValueError("senders has masked entries; leave those spikes out")
    are_series = hasattr(times, "iloc") and hasattr(senders, "iloc")
    if are_series and not times.index.equals(senders.index):
        senders = senders.reindex(times.index)
    if not is_vector(senders := np.asarray(senders)) or senders.size != np.size(times):
        raise ValueError(
            f"senders must name one neuron for each of the {np.size(times)} times in spike_trains, "
            f"got shape {senders.shape}"
        )
    fired, distinct = pd.factorize(senders.ravel(), sort=True, use_na_sentinel=False)
    found = checked_labels("senders", distinct)
    if not (known := found if labels is None else checked_labels("labels", labels)):
        raise ValueError("there must be at least one neuron; list silent ones in labels=")
    return positions("labels and senders", known, found).astype(int)[fired], known


def by_train(spike_trains: Any, labels: Any) -> tuple[list[Any], Labels | None]:
    """The train of each neuron, and the labels if there are any."""
    _refuse_time_series(spike_trains)
    is_table = is_frame(spike_trains) or getattr(getattr(spike_trains, "dtype", 0), "names", None)
    if is_table or not hasattr(spike_trains, "__iter__"):
        raise TypeError(
            "spike_trains must be a list or a dict with the times of each neuron, got "
            f"{type(spike_trains).__name__}; {USE_SENDERS}"
        )
    if isinstance(spike_trains, Mapping):
        by_label = {x: train for x, train in spike_trains.items() if x not in LOADMAT_KEYS}
        times, senders = (
            {np.size(by_label[x]) for x in by_label if key.fullmatch(str(x))}
            for key in (TIMES, SENDERS)
        )
        if labels is None and times & senders:
            raise ValueError(
                f"spike_trains looks like a list of events; {USE_SENDERS}, or else give labels="
            )
        labels = checked_labels("labels", by_label if labels is None else labels, len(by_label))
        trains = in_order("spike_trains", by_label, labels)
    elif labels is not None:
        labels = checked_labels("labels", labels, len(trains := list(spike_trains)))
        index = [*spike_trains.index] if hasattr(spike_trains, "iloc") else []
        if {*map(str, index)} == {*map(str, labels)} and not is_running(index):
            trains = in_order("spike_trains", spike_trains, labels)  # other labels rename them
    else:
        labels = _own_labels(spike_trains, trains := list(spike_trains))
    if not trains:
        raise ValueError("spike_trains must hold at least one train")
    if hasattr(spike_trains, "t_start") and np.ndim(trains[0]) == 0:
        raise TypeError("spike_trains must be a list of trains; for one neuron, give [train]")
    _refuse_time_series(*trains)
    return trains, labels


def _own_labels(spike_trains: Any, trains: list[Any]) -> Labels | None:
    """The names in the index of a Series, or those of Neo trains, if each train has its own."""
    if hasattr(spike_trains, "iloc"):  # numbers in its index may as well be a leftover numbering
        names = [name for name in spike_trains.index if isinstance(name, str)]
    else:  # `Run.to_neo` keeps an integer label in an annotation
        named = [train for train in trains if hasattr(train, "annotations") and train.name]
        names = [(train.annotations or {}).get("lnp_label", str(train.name)) for train in named]
    return checked_labels("labels", names) if len(set(map(str, names))) == len(trains) else None


def _refuse_time_series(*values: Any) -> None:
    """A pynapple object knows its unit and its epochs, and NumPy sees its values, not its times."""
    for value in values:
        if hasattr(value, "time_support") or (hasattr(value, "t") and not hasattr(value, "iloc")):
            raise TypeError(
                f"a {type(value).__name__} is not read as spike times; give the times .t of each "
                f"neuron, which pynapple keeps in seconds, with t_start=; {USE_SENDERS}"
            )


def looks_like_events(trains: list[Any]) -> bool:
    """Whether there are two rows or two columns, and one of them looks like the senders."""
    sizes = {length_hint(train) if np.iterable(train) else 0 for train in trains}
    if len(sizes) != 1 or 0 in sizes or 2 not in {len(trains), *sizes}:
        return False
    plain = [np.ravel(train) for train in trains if not any(True for _ in quantities_in(train))]
    for side in plain if len(trains) == 2 else np.transpose(plain):
        is_whole = side.dtype.kind in "iuf" and (side % 1 == 0).all()
        if (is_whole or isinstance(side[0], str)) and len(set(side)) < len(side):  # with repeats
            return True
    return False


def is_vector(array: Array) -> bool:
    """Whether it has one axis, or is a row, a column or an empty matrix of MATLAB."""
    return array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= 1)
