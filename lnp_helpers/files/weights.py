"""Reading weights, or a whole network, from a file."""

import csv
import gzip
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import sparse

from lnp_helpers.files.archives import read_archive
from lnp_helpers.files.cells import UNCALCULATED
from lnp_helpers.files.columns import Columns, edge_header
from lnp_helpers.files.edges import Layer, below_header, from_frame, read_edges
from lnp_helpers.files.matrices import read_matrix
from lnp_helpers.files.matrix_market import read_matrix_market
from lnp_helpers.files.options import FOR_EDGES, MAX_NEURONS, Options
from lnp_helpers.files.text import Sheet
from lnp_helpers.files.workbooks import worksheet
from lnp_helpers.model.labels import Label, alignment, checked_labels, is_frame, reordered, split
from lnp_helpers.model.network import Network
from lnp_helpers.support import finite

NETWORKX_WEIGHT = re.compile(r"\{(?<=\s\{)'weight': (?:np\.\w+\()?([^,})]*)\)?\}")
AS_EDGES = (
    "an edge list needs a header that names source, target and weight, or else those three in "
    "that order, by name or by position, as in columns=[0, 1, 2]"
)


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
        It also confirms that the other columns are to be ignored.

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
    is_table = is_frame(path) and not sparse.issparse(layers[0][0])  # aligned as in `Network`
    is_named = names != range(len(names)) and list(names) != list(range(len(names)))
    if labels is None:
        labels = names if is_named else None
    elif is_named or is_table:
        labels = checked_labels("labels", labels, len(names))
        i = alignment("the file", names, labels)
        layers = [(reordered(w, i), reordered(d, i) if np.ndim(d) else d) for w, d in layers]
    nets = [
        Network(coupling * w, delay=d if delay is None else delay, labels=labels, **arguments)
        for w, d in layers
    ]
    return nets[0].replace(pathways=[net.pathways[0] for net in nets]) if nets[1:] else nets[0]


def _read(path: Any, options: Options, with_delays: bool) -> tuple[list[Layer], Sequence[Label]]:
    """The layers and the labels. Errors begin with the name of the file."""
    if not isinstance(path, str | os.PathLike) and not is_frame(path):
        raise TypeError(f"path must be a file's name or a DataFrame, got {type(path).__name__}")
    name = "the DataFrame, whose header is line 1" if is_frame(path) else Path(path).name
    content = None
    try:
        if is_frame(path):
            options.refuse("a DataFrame", "variable", "decimal")
            shares_labels = set(map(str, path.columns)).intersection(map(str, path.index))
            if options.convention or (shares_labels and not options.columns):
                return _matrix(path, options)
            return read_edges(*from_frame(path, options.columns), options, with_delays)
        content = _open(Path(path), options)
        may_be_edges = isinstance(content, Sheet) and not options.convention
        if may_be_edges and (header := edge_header(content, options.columns)):
            return read_edges(*below_header(content, header, options.columns), options, with_delays)
        return _matrix(content, options)
    except (ValueError, TypeError, gzip.BadGzipFile, EOFError, zlib.error, csv.Error) as error:
        if isinstance(content, Sheet) and UNCALCULATED.encode() in content.data:
            name += " (which has uncalculated formulas; save it in Excel, in automatic mode)"
        raise ValueError(f"{name}: {str(error).strip()}") from None


def _matrix(content: Any, options: Options) -> tuple[list[Layer], Sequence[Label]]:
    labels: Sequence[Label] | None
    if isinstance(content, Sheet):
        try:
            content, labels = read_matrix(content, is_declared=bool(options.convention))
        except ValueError as error:
            raise ValueError(f"{error}; {AS_EDGES}") from None
    else:
        if is_frame(content) and options.convention:  # it holds whatever the axes are called
            content = content.rename_axis(index=None, columns=None)
        content, labels = split("weights", content)
    options.refuse("a matrix", *FOR_EDGES)
    if not sparse.issparse(content):
        options.refuse("a dense matrix", "sum_duplicates")
    elif content.shape[0] > MAX_NEURONS:
        raise ValueError(f"the number of neurons must be at most {MAX_NEURONS:,}")
    weights = Network(content.T if options.convention == "pre_post" else content).weights
    return [(weights, 0.0)], labels or range(weights.shape[0])


def _open(file: Path, options: Options) -> Any:
    """A `Sheet` of text or of a worksheet, or else the matrix."""
    from bs4 import UnicodeDammit

    content, name = file.expanduser().read_bytes(), file.name.lower().removesuffix(".gz")
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    is_zip = content.startswith(b"PK\x03\x04")
    if name.endswith((".xlsx", ".xlsm")) or (is_zip and b"xl/workbook.xml" in content):
        return worksheet(content, options.variable, options.decimal)
    is_matlab = name.endswith(".mat") and b"\0" in content[:200]
    if is_zip or is_matlab or re.match(rb"\x93NUMPY|MATLAB \d\.\d MAT", content):
        options.refuse("a binary file", "decimal")
        return read_archive(content, options.variable)
    text = str(UnicodeDammit(content or b" ", user_encodings=["utf-8", "cp1252"]).unicode_markup)
    if "\0" in text or name.endswith((".npy", ".npz", ".pkl", ".pickle")):
        raise ValueError(
            "is not in the format of .npy, .npz, .mat or .xlsx, nor text in a known encoding, and "
            "a pickle is never opened; save the weights as .csv or .npy"
        )
    variables = dict(re.findall(r"# name: (.*\S)\s+# type: (.*\S)", text))  # Octave
    if [*variables.values()] not in ([], ["matrix"], ["float matrix"], ["scalar"]):
        raise ValueError("is in Octave's text format, and no single full matrix; use save -v7")
    if options.variable not in variables:
        options.refuse("a text file", "variable")
    if name.endswith(".mtx") or "%matrixmarket" in text[:20].lower():
        return read_matrix_market(text, options.decimal, options.sum_duplicates)
    text, edges = NETWORKX_WEIGHT.subn(r"\1", text)  # as in 0 1 {'weight': 0.5}
    if edges:
        options.columns = options.columns or {"source": 0, "target": 1, "weight": 2}
    return Sheet(text, options.decimal)
