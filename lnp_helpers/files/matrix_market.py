"""The Matrix Market format. `scipy.io.mmread` misreads or crashes on damaged files."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.files.cells import label
from lnp_helpers.files.text import Sheet


def read_matrix_market(text: str, decimal: str | None, sum_duplicates: bool) -> Any:
    """An array, or a sparse matrix from the coordinate layout."""
    banner = re.match(
        r"\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|\S*integer|pattern)\s+"
        r"(general|symmetric|skew-symmetric|hermitian)\b",
        text,
        re.IGNORECASE,
    )
    if not banner:
        raise ValueError("line 1 must be like '%%MatrixMarket matrix coordinate real general'")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    sheet = Sheet(text, decimal, " ")
    head, width = sheet.rows[0], 1 if layout == "array" else 2 if field == "pattern" else 3
    table = sheet.table(head.line + 1, width, numeric=range(width))
    size = [label(cell) for cell in head.cells]
    whole = [x for x in size if isinstance(x, int) and 0 <= x < 2**31]
    if not len(whole) == len(size) == (2 if layout == "array" else 3) or size[0] != size[1]:
        raise ValueError(f"line {head.line} must give the size of a square matrix")
    n, is_skew = whole[0], symmetry == "skew-symmetric"
    full = n * n if symmetry == "general" else n * (n + 1) // 2 - n * is_skew
    if (found := len(table)) != (count := full if layout == "array" else whole[2]):
        raise ValueError(f"line {head.line} announces {count} entries, and {found} follow")

    numbers, refuse = table.numbers(range(width)), table.refuse
    values = np.ones(count) if width == 2 else numbers[:, -1]
    refuse((values % 1 != 0) & field.endswith("integer"), "has a fraction in a file of integers")
    if layout == "array":
        j, i = divmod(np.arange(count), n) if symmetry == "general" else np.triu_indices(n, is_skew)
    else:
        places = numbers[:, :2]
        is_outside = (places % 1 != 0) | (places < 1) | (places > n)
        refuse(is_outside.any(axis=1), f"needs indices from 1 to {n}")
        i, j = places.T.astype(int) - 1
        is_repeat = ~np.isin(np.arange(count), np.unique(i * n + j, return_index=True)[1])
        refuse(is_repeat & (not sum_duplicates), "repeats an entry; sum_duplicates=True adds it")
    if symmetry != "general":
        refuse((i != j) & np.isin(j * n + i, i * n + j), f"has its mirror in a {symmetry} file too")
        refuse((i == j) & (values != 0) & is_skew, "is on the diagonal of a skew-symmetric matrix")
        off = i != j
        i, j = np.r_[i, j[off]], np.r_[j, i[off]]
        values = np.r_[values, -values[off] if is_skew else values[off]]
    matrix = sparse.coo_array((values, (i, j)), (n, n))
    return matrix.toarray() if layout == "array" else matrix
