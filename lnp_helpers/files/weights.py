"""Reading weights, or a whole network, from a file."""

import csv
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
from lnp_helpers.files.cells import Sheet, decode
from lnp_helpers.files.columns import Columns, edge_header, require_whole_header
from lnp_helpers.files.edges import Layer, loosely, read_edges
from lnp_helpers.files.matrices import read_matrix
from lnp_helpers.files.matrix_market import read_matrix_market
from lnp_helpers.files.options import FOR_EDGES, MAX_NEURONS, Options
from lnp_helpers.files.workbooks import worksheet
from lnp_helpers.model.labels import Label, checked_labels, is_frame, positions, split
from lnp_helpers.model.network import Network
from lnp_helpers.support import finite

NOT_READ = {
    (".pkl", ".pickle", ".p", ".pt", ".joblib"): "a pickle can run any code, so none is opened",
    (".xls", ".ods"): "of spreadsheets, only .xlsx is read",
    (".h5", ".hdf5", ".nwb", ".feather", ".parquet"): "this format is not read",
}


def load_weights(
    path: Any,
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
        A .npy, .npz (dense or SciPy sparse), .mat, .mtx, .xlsx or text file, perhaps gzipped, or a
        DataFrame. A table is a matrix, with or without labels, or an edge list.
    convention
        Declares a matrix, and how it is stored: `"post_pre"`, as if not given, or `"pre_post"` if
        its rows are the senders.
    variable
        Which array of a .npz or .mat file to take, such as `"net.W"`, or which sheet of a workbook.
    decimal
        The decimal mark, where the file is ambiguous.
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
        Declares an edge list, and its columns: a dict from `"source"`, `"target"`, `"weight"` or
        `"delay"` to a name or a position from 0, or a list in that order. None as the weight is 1.

    Returns
    -------
    weights
        Shape (n, n), in the file's unit: a `csr_array` from a sparse file or an edge list, and
        otherwise an array. A damaged or ambiguous file gives a `ValueError` that names the cause.
    """
    options = Options(convention, variable, decimal, neurons, sum_duplicates, where, columns)
    ((weights, _),), labels = _read(path, options, with_delays=False)
    return (weights.copy(), list(labels)) if return_labels else weights.copy()


def load_network(
    path: Any,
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
    is_named = names != range(len(names)) and list(names) != list(range(len(names)))
    if is_named and labels is None:
        labels = names
    elif is_named and len(set(names)) == len(names):
        labels = checked_labels("labels", labels, len(names))
        i = positions("labels and the file's labels", tuple(names), labels)
        layers = [(w[i][:, i], d[i][:, i] if sparse.issparse(d) else d) for w, d in layers]
    nets = [
        Network(coupling * w, delay=d if delay is None else delay, labels=labels, **arguments)
        for w, d in layers
    ]
    return nets[0].replace(pathways=[net.pathways[0] for net in nets]) if nets[1:] else nets[0]


def _read(path: Any, options: Options, with_delays: bool) -> tuple[list[Layer], Sequence[Label]]:
    """The layers and the labels. Errors and warnings begin with the name of the file."""
    if not isinstance(path, str | os.PathLike) and not is_frame(path):
        raise TypeError(f"path must be a file's name or a DataFrame, got {type(path).__name__}")
    name = "the DataFrame, whose header is line 1" if is_frame(path) else Path(path).name
    messages: list[str] = []
    try:
        content = _table(path, options) if is_frame(path) else _open(Path(path), options)
        header: Any = None
        if isinstance(content, Sheet):
            messages, is_meant = content.warnings, bool(options.neurons) or ".edge" in name.lower()
            header = is_frame(path) and content.rows[0]
            header = header or edge_header(content, options.columns, is_meant)
        if header and header.line and options.convention:
            messages.append(f"line {header.line} suggests edges, but convention= declares a matrix")
        if header and not options.convention:
            layers, labels = read_edges(content, header, options, with_delays)
        else:
            layers, labels = _matrix(content, options)
        layers = [(Network(weights).weights, delay) for weights, delay in layers]
    except (ValueError, TypeError, gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError("; ".join([f"{name}: {error}", *messages[:2]])) from None
    spellings: dict[object, str] = {}
    for text in [] if isinstance(labels, range) else map(str, labels):
        if (first := spellings.setdefault(loosely(text), text)) != text:
            what = "case" if first.casefold() == text.casefold() else "their typing"
            messages.append(f"{first!r} and {text!r} differ only in {what}, and are two neurons")
    for message in list(dict.fromkeys(messages))[:10]:
        warnings.warn(f"{name}: {message}", stacklevel=3)
    return layers, labels


def _matrix(content: Any, options: Options) -> tuple[list[Layer], Sequence[Label]]:
    labels: Sequence[Label] | None
    if is_frame(content) and options.convention:
        content = content.rename_axis(index=None, columns=None)
    content, labels = split("weights", content)
    if isinstance(content, Sheet):
        try:
            content, labels = read_matrix(content, is_declared=bool(options.convention))
        except ValueError:
            if not options.convention:
                require_whole_header(content)
            raise
    options.refuse("a matrix", *FOR_EDGES)
    if not sparse.issparse(content):
        options.refuse("a dense matrix", "sum_duplicates")
    elif content.shape[0] > MAX_NEURONS:
        raise ValueError(f"the number of neurons must be at most {MAX_NEURONS:,}")
    weights = Network(content.T if options.convention == "pre_post" else content).weights
    return [(weights, 0.0)], labels or range(weights.shape[0])


def _table(frame: Any, options: Options) -> Any:
    """A DataFrame itself if it is a matrix, and otherwise the `Sheet` that its CSV file gives."""
    options.refuse("a DataFrame", "variable", "decimal")
    is_matrix = not set(map(str, frame.index)).isdisjoint(map(str, frame.columns))
    if options.convention or (is_matrix and not options.columns):
        return frame
    levels = [name for name in frame.index.names if name and name not in frame]
    frame = frame.assign(**{str(name): frame.index.get_level_values(name) for name in levels})
    frame = frame.rename(columns=lambda name: name if isinstance(name, str) else f"column {name}")
    return Sheet(frame.to_csv(index=False, quoting=csv.QUOTE_ALL), ".", ",")


def _open(file: Path, options: Options) -> Any:
    """A `Sheet` if the file is a table, and otherwise its matrix."""
    content, name = file.expanduser().read_bytes(), file.name.lower().removesuffix(".gz")
    for suffixes, reason in NOT_READ.items():
        if name.endswith(suffixes):
            raise ValueError(f"{reason}; save the weights as .csv or .npy")
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    is_zip = content.startswith(b"PK\x03\x04")
    if name.endswith((".xlsx", ".xlsm")) or (is_zip and b"xl/workbook.xml" in content):
        return worksheet(content, options.variable, options.decimal)
    is_matlab = name.endswith(".mat") and b"\0" in content[:200]
    if is_zip or is_matlab or re.match(rb"\x93NUMPY|MATLAB \d\.\d MAT", content):
        options.refuse("a binary file", "decimal")
        return read_archive(content, options.variable)
    if name.endswith((".npy", ".npz")):
        raise ValueError("does not begin as NumPy's files do, and a pickle is never opened")
    if "\0" in (text := decode(content)):
        raise ValueError("is neither .npy, .npz, .mat, .xlsx nor text in a known encoding")
    variables = dict(re.findall(r"^# name: (.*\S)\s+# type: (.*\S)", text, re.MULTILINE))  # Octave
    if [*variables.values()] not in ([], ["matrix"], ["float matrix"], ["scalar"]):
        raise ValueError("is in Octave's text format, and no single full matrix; use save -v7")
    if options.variable not in variables:
        options.refuse("a text file", "variable")
    if name.endswith(".mtx") or "%matrixmarket" in text[:20].lower():
        return read_matrix_market(text, options.decimal, options.sum_duplicates)
    return Sheet(text, options.decimal)
