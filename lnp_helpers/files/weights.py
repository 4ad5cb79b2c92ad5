"""Reading weights, or a whole network, from a file."""

import gzip
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

from scipy import sparse

from lnp_helpers.files.archives import read_archive
from lnp_helpers.files.cells import Row, Sheet, counts, decode, worksheet
from lnp_helpers.files.columns import Columns, bare_header, edge_header
from lnp_helpers.files.edges import Layer, loosely, read_edges
from lnp_helpers.files.matrices import read_matrix
from lnp_helpers.files.matrix_market import read_matrix_market
from lnp_helpers.files.options import MOST_NEURONS, Options
from lnp_helpers.model.labels import Label, checked_labels, positions
from lnp_helpers.model.network import Network
from lnp_helpers.support import finite, integer
from lnp_helpers.support.atomic import StrPath

NOT_READ = {
    (".pkl", ".pickle", ".p", ".pt", ".joblib"): "a pickle can run any code, so none is opened",
    (".xls", ".ods"): "of spreadsheets, only .xlsx is read",
    (".h5", ".hdf5", ".nwb", ".feather", ".parquet"): "this format is not read",
}


def load_weights(
    path: StrPath,
    *,
    convention: Literal["post_pre", "pre_post"] | None = None,
    variable: str | None = None,
    decimal: Literal[".", ","] | None = None,
    neurons: int | Iterable[Label] | None = None,
    sum_duplicates: bool = False,
    return_labels: bool = False,
    where: Mapping[str, Any] | None = None,
    columns: Columns | Sequence[str | int] | None = None,
) -> Any:
    """Read `W[post, pre]`: row i holds the synapses that neuron i receives. Never unpickles.

    Parameters
    ----------
    path
        A .npy, .npz (dense or SciPy sparse), .mat, .mtx, .xlsx or text file, perhaps gzipped.
        A table is a matrix, with or without labels, or an edge list.
    convention
        How a matrix is stored: `"post_pre"`, as if not given, or `"pre_post"` if its rows are the
        senders. An edge list names its directions itself.
    variable
        Which array of a .npz or .mat file to take, such as `"net.W"`, or which sheet of a workbook.
    decimal
        The decimal mark, where the file leaves it in doubt.
    neurons
        For an edge list: the number of neurons, counted from 0; their names in the order you want,
        such as `range(1, 101)`; or `"listed"` for just those that the edges mention. By default,
        numbers are indices and names are sorted.
    sum_duplicates
        Add up the entries that join the same pair. By default they are an error.
    return_labels
        Return `(weights, labels)`, with each neuron's name in the file, or else its index.
    where
        Keep only the edges with these values, as in `{"Type": "chemical"}`. A list allows several.
    columns
        The columns of an edge list: a dict from `"source"`, `"target"`, `"weight"` or `"delay"` to
        a name or a position from 0, or a list in that order. None as the weight gives each edge 1.

    Returns
    -------
    weights
        Shape (n, n), in the file's unit: a `csr_array` from a sparse file or an edge list, and
        otherwise an array.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the line, and what settles it.
    """
    options = Options(convention, variable, decimal, neurons, sum_duplicates, where, columns)
    (layer,), labels = _read(path, options, with_delays=False)
    return (layer.weights.copy(), list(labels)) if return_labels else layer.weights.copy()


def load_network(
    path: StrPath,
    where: Mapping[str, Any] | None = None,
    *,
    coupling: float = 1.0,
    **arguments: Any,
) -> Network:
    """Read a `Network`, with the file's labels and delays.

    Edges that join one pair with different delays stay apart, in several `Network.pathways`.

    Parameters
    ----------
    path, where
        As for `load_weights`.
    coupling
        Multiplies the weights, to bring them into units of input × time.
    **arguments
        `convention`, `variable`, `decimal`, `neurons`, `sum_duplicates` and `columns`, as for
        `load_weights`; and `baseline`, `kernel`, `gain`, `delay` and `labels`, as for `Network`.
        The file's delays are in the kernel's unit of time, and a `delay` replaces them. `labels`
        name the neurons, or put them in order if the file names them.
    """
    reading = {x.name: arguments.pop(x.name) for x in fields(Options) if x.name in arguments}
    delay, labels = arguments.pop("delay", None), arguments.pop("labels", None)
    coupling = finite("coupling", coupling)
    layers, names = _read(path, Options(where=where, **reading), with_delays=delay is None)
    is_named = names != range(len(names)) and not counts(list(names), [0])
    if is_named and labels is None:
        labels = names
    elif is_named and len(set(names)) == len(names):
        labels = checked_labels("labels", labels, len(names))
        order = positions("labels and the file's labels", tuple(names), labels)
        layers = [layer.ordered(order) for layer in layers]
    nets = [
        Network(coupling * w, delay=d if delay is None else delay, labels=labels, **arguments)
        for w, d in layers
    ]
    return nets[0].replace(pathways=[net.pathways[0] for net in nets]) if nets[1:] else nets[0]


def _read(
    path: StrPath, options: Options, with_delays: bool
) -> tuple[list[Layer], Sequence[Label]]:
    """The layers and the labels. Errors and warnings begin with the name of the file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {type(path).__name__}")
    file = Path(path).expanduser()
    try:
        content = _open(file, options)
        if isinstance(content, Sheet) and (header := _header(content, options, file.name)):
            layers, labels = read_edges(content, header, options, with_delays)
        else:
            layers, labels = _matrix(content, options)
        layers = [Layer(Network(weights).weights, delay) for weights, delay in layers]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{file.name}: {error}") from None
    doubts = content.doubts if isinstance(content, Sheet) else []
    spellings: dict[object, str] = {}
    for name in [] if isinstance(labels, range) else map(str, labels):
        if (first := spellings.setdefault(loosely(name), name)) != name:
            what = "case" if first.casefold() == name.casefold() else "their typing"
            doubts.append(f"{first!r} and {name!r} differ only in {what}, and count as two neurons")
    for doubt in list(dict.fromkeys(doubts))[:10]:
        warnings.warn(f"{file.name}: {doubt}", stacklevel=3)
    return layers, labels


def _header(sheet: Sheet, options: Options, name: str) -> Row | None:
    """The names of the columns, unless the table is no edge list."""
    header = edge_header(sheet, options.columns)
    if header or options.convention == "post_pre":
        return header
    return bare_header(sheet, is_meant=bool(options.neurons) or ".edge" in name.lower())


def _matrix(content: Any, options: Options) -> tuple[list[Layer], Sequence[Label]]:
    labels = None
    if isinstance(content, Sheet):
        content, labels = read_matrix(content, is_declared=options.convention is not None)
    for name in ("neurons", "where", "columns"):
        if getattr(options, name):
            raise ValueError(f"{name}= is for edge lists, and this file holds a matrix")
    if sparse.issparse(content):
        integer("the number of neurons", content.shape[0], maximum=MOST_NEURONS)
    weights = Network(content).weights
    weights = weights.T if options.convention == "pre_post" else weights
    return [Layer(weights)], labels or range(weights.shape[0])


def _open(file: Path, options: Options) -> Any:
    """A `Sheet` if the file is a table, and otherwise its matrix."""
    content, name = file.read_bytes(), file.name.lower().removesuffix(".gz")
    for suffixes, reason in NOT_READ.items():
        if name.endswith(suffixes):
            raise ValueError(f"{reason}; save the weights as .csv or .npy")
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"cannot be unpacked: {error}") from None
    is_zip = content.startswith(b"PK\x03\x04")
    if name.endswith((".xlsx", ".xlsm")) or (is_zip and b"xl/workbook.xml" in content):
        return worksheet(content, options.variable, options.decimal)
    is_matlab = name.endswith(".mat") and b"\0" in content[:200]
    if is_zip or is_matlab or content.startswith((b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.3")):
        return read_archive(content, options.variable)
    if name.endswith((".npy", ".npz")):
        raise ValueError("does not begin as NumPy's files do, and a pickle is never opened")
    text = decode(content)
    if name.endswith(".mtx") or "%matrixmarket" in text[:20].lower():
        return read_matrix_market(text, options.decimal, options.sum_duplicates)
    kinds = re.findall(r"^# name: .*\s+# type: (.*\S)", text, re.MULTILINE)
    if kinds not in ([], ["matrix"], ["float matrix"], ["scalar"]):
        raise ValueError("is in Octave's text format, and no single full matrix; use save -v7")
    return Sheet(text, options.decimal)
