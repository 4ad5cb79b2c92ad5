"""The matrix in a binary file of NumPy, SciPy or MATLAB. Nothing is unpickled."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.model.labels import words

WEIGHT_WORDS = {"w", "j", "weight", "weights", "strength"}


def read_archive(content: bytes, variable: str | None) -> Any:
    """The variable with that name, or else the only square matrix among all, structs included."""
    try:
        reader = _numpy if content.startswith((b"\x93N", b"PK")) else _matlab
        arrays = dict(reader(content))
        for array in arrays.values():
            if hasattr(array, "check_format"):  # SciPy would follow wrong indices out of its memory
                array.check_format(full_check=True)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # each library fails in ways of its own
        raise ValueError(f"cannot be read: {error}") from None
    if variable is not None:
        names = ", ".join(arrays) or "one matrix without a name, which needs no variable="
        inside = re.compile(re.escape(variable) + r"($|[.({])")  # also its fields and cells
        arrays = {name: array for name, array in arrays.items() if inside.match(name)}
        if not arrays:
            raise ValueError(f"has no variable {variable!r}, only {names}")
    found = [name for name, array in arrays.items() if _is_matrix(array) or len(arrays) == 1]
    if len(found) != 1:
        held = f"several matrices ({', '.join(found)})" if found else "no square matrix of numbers"
        raise ValueError(f"holds {held}; choose with variable= among {', '.join(arrays)}")
    if arrays[found[0]] is None:
        raise ValueError(f"{found[0]} is no array of numbers, and a pickle is never opened")
    for name, array in arrays.items():
        is_table = sum(size > 1 for size in np.shape(array)) > 1
        is_rival = array is None or (is_table and _says_weights(name))
        if is_rival and not _says_weights(found[0]):
            raise ValueError(
                f"{name} may hold the weights, but is pickled or no square matrix; save it as a "
                f"square array or with sparse.save_npz, or give variable={found[0]!r} to take that"
            )
    return arrays[found[0]]


def _says_weights(name: str) -> bool:
    return not WEIGHT_WORDS.isdisjoint(words(name.rpartition(".")[2]))


def _is_matrix(array: Any) -> bool:
    shape: Any = getattr(array, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1] > 1 and array.dtype.kind in "biufcV"


def _numpy(content: bytes) -> Iterator[tuple[str, Any]]:
    arrays = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(arrays, np.ndarray):
        yield "", arrays
    elif not any(name.endswith(".npy") for name in arrays.zip.namelist()):
        raise ValueError("it is a zip archive without NumPy's arrays; unpack it first")
    elif {"format", "shape", "data"} <= set(arrays):
        yield "", sparse.load_npz(io.BytesIO(content))
    else:
        for name in arrays:
            try:
                yield name, arrays[name]
            except ValueError:  # it is pickled
                yield name, None


def _matlab(content: bytes) -> Iterator[tuple[str, Any]]:
    if content[512:516] != b"\x89HDF":  # the signature of version 7.3, whose header may say 7.0
        from scipy.io import loadmat

        for name, value in loadmat(io.BytesIO(content), spmatrix=False).items():
            if not name.startswith("__"):
                yield from _leaves(name, value)
        return
    try:
        import h5py
    except ImportError:
        raise ImportError("MATLAB 7.3 files need the extra [matlab]: pip install h5py") from None
    with h5py.File(io.BytesIO(content)) as file:
        for name in file:
            if not name.startswith("#"):
                yield from _hdf5_leaves(name, file[name])


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays inside structs and cells, under the names that MATLAB gives them."""
    if not isinstance(value, np.ndarray) or not value.dtype.hasobject:
        yield name, value
        return
    for k, item in enumerate(value.ravel("F"), start=1):
        if not value.dtype.names:
            yield from _leaves(f"{name}{{{k}}}", item)
        for field in value.dtype.names or ():
            owner = name if value.size == 1 else f"{name}({k})"
            yield from _leaves(f"{owner}.{field}", item[field])


def _hdf5_leaves(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """The same in version 7.3, which stores the axes in reverse and sparse matrices by column."""
    if "MATLAB_sparse" in node.attrs:
        data, rows, starts = (np.array(node.get(x, ())) for x in ("data", "ir", "jc"))
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        yield name, sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)
    elif hasattr(node, "keys"):
        for field in node:
            yield from _hdf5_leaves(f"{name}.{field}", node[field])
    elif node.dtype.hasobject:
        for k, reference in enumerate(node[()].flat, start=1):
            yield from _hdf5_leaves(f"{name}{{{k}}}", node.file[reference])
    else:
        is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
        yield name, np.array([]) if is_text or "MATLAB_empty" in node.attrs else node[()].T
