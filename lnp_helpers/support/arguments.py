"""Numbers and arrays as arguments: each comes back in one type, or the error names the cause."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lnp_helpers.support.units import unitless

Array = NDArray[Any]


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, if it is one finite real number."""
    if isinstance(unitless(name, value), np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def integer(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as an int, if it is an integer within the bounds."""
    if isinstance(unitless(name, value), bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = int(value)
    if number < minimum or (maximum is not None and number > maximum):
        bounds = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be {bounds}, got {number}")
    return number


def real_array(name: str, value: Any) -> Array:
    """Return a float copy of `value`, if all its entries are finite real numbers."""
    if np.ma.is_masked(unitless(name, value)):
        raise ValueError(f"{name} has masked entries; fill them with the values you mean")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length") from error
    if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, got {type(value).__name__} of {array.dtype}"
        )
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name} must be finite, got {array[tuple(where)]} at index {where}")
    return np.array(array, dtype=float, order="C")


def per_neuron(name: str, value: Any, n: int) -> Array:
    """Return shape (n,) from one number for all neurons, or from one each."""
    array = real_array(name, value)
    if array.shape not in {(), (n,)}:
        raise ValueError(
            f"{name} must be one number or {n}, one per neuron, got shape {array.shape}"
        )
    return np.broadcast_to(array, n).copy()


def neuron_indices(name: str, value: Any, n: int) -> Array:
    """Return `value` as an integer array, if each entry is one of the `n` neurons."""
    array = np.asarray(unitless(name, value))
    if array.size == 0:
        raise ValueError(f"{name} must name at least one neuron")
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integer neuron indices, got {array.dtype}")
    outside = array[(array < 0) | (array >= n)]
    if outside.size:
        raise ValueError(f"{name} must hold neuron indices from 0 to {n - 1}, got {outside[0]}")
    return array.astype(np.intp)
