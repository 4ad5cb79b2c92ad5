"""One sheet of an .xlsx file as a table."""

import csv
import io
import re
import zipfile
from typing import Any

from lnp_helpers.files.cells import UNCALCULATED, is_number
from lnp_helpers.files.text import Sheet


def worksheet(content: bytes, name: str | None, decimal: str | None) -> Sheet:
    """The sheet with that name, or else the only one with a table of numbers or formulas."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(".xlsx files need the extra [excel]: pip install openpyxl") from None

    def rows(sheet: Any) -> Any:
        sheet.reset_dimensions()  # its stated size may be wrong, or span a million empty rows
        return sheet.rows

    def text(stored: Any, typed: Any) -> str:
        is_blank = stored.value is None and stored.data_type != "str"
        if typed.data_type == "f" and (is_blank or (stored.value == 0 and is_stale)):
            return UNCALCULATED
        if isinstance(stored.value, float):
            return repr(stored.value).replace(".", decimal or ".")
        return "" if stored.value is None else " ".join(str(stored.value).split())

    try:
        # XlsxWriter stores 0 with each formula. It then asks for a calculation on loading or, in
        # manual mode, declares that there was none on saving.
        settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"', settings)
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        sheets = {}
        for sheet in values.worksheets:
            pairs = zip(rows(sheet), rows(formulas[sheet.title]), strict=True)
            sheets[sheet.title] = [[*map(text, *pair)] for pair in pairs]
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"cannot be read as a workbook: {error}") from None
    tables = [
        title
        for title, cells in sheets.items()
        if sum(UNCALCULATED in row or any(map(is_number, row)) for row in cells) > 1
    ]
    found = [name] if name else tables or [x for x in sheets if sheets[x]] or [*sheets]
    if len(found) != 1 or found[0] not in sheets:
        raise ValueError(f"has the sheets {', '.join(sheets)}; choose one with variable=")
    csv.writer(lines := io.StringIO(), delimiter="\t").writerows(sheets[found[0]])
    return Sheet(lines.getvalue().rstrip(), decimal, "\t")
