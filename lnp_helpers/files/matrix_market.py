"""The Matrix Market format. `scipy.io.mmread` misreads or crashes on damaged files."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from lnp_helpers.files.text import Sheet


def read_matrix_market(text: str, decimal: str | None, sum_duplicates: bool) -> Any:
    """An array, or a sparse matrix from the coordinate layout."""
    import pandas as pd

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
    line, size = sheet.rows[0]
    is_dense, is_skew = layout == "array", symmetry == "skew-symmetric"
    if not re.fullmatch(r"(\d{1,10}) \1" if is_dense else r"(\d{1,10}) \1 \d+", " ".join(size)):
        raise ValueError(f"line {line} must give the size of a square matrix")
    n = int(size[0])
    count = n * n if symmetry == "general" else n * (n - 1 if is_skew else n + 1) // 2
    count = count if is_dense else int(size[2])
    width = 1 if is_dense else 2 if field == "pattern" else 3
    table = sheet.table(line + 1, width)
    if len(table.frame) != count:
        raise ValueError(f"line {line} announces {count} entries, and {len(table.frame)} follow")
    numbers = table.numbers(range(width))
    values = np.ones(count) if width == 2 else numbers[:, -1]
    if is_dense:  # column by column, and only the lower triangle of a symmetric matrix
        j, i = divmod(np.arange(count), n) if symmetry == "general" else np.triu_indices(n, is_skew)
    else:
        places = numbers[:, :2]
        is_outside = (places % 1 != 0) | (places < 1) | (places > n)
        table.refuse(is_outside.any(axis=1), f"needs indices from 1 to {n}")
        i, j = places.T.astype(int) - 1
    is_repeat = pd.Index(i * n + j).duplicated()
    table.refuse(is_repeat & (not sum_duplicates), "repeats an entry; sum_duplicates=True adds it")
    if symmetry != "general":
        off = i != j
        table.refuse(off & np.isin(j * n + i, i * n + j), "has its mirror in the file too")
        i, j = np.r_[i, j[off]], np.r_[j, i[off]]
        values = np.r_[values, -values[off] if is_skew else values[off]]
    matrix = sparse.coo_array((values, (i, j)), (n, n))
    return matrix.toarray() if is_dense else matrix
