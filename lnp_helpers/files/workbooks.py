"""One sheet of an .xlsx file as a table."""

import csv
import io
import zipfile
from itertools import chain

from lnp_helpers.files.cells import Sheet, is_number


def worksheet(content: bytes, name: str | None, decimal: str | None) -> Sheet:
    """The sheet with that name, or else the only one with a table of numbers or formulas."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError(".xlsx files need the extra [excel]: pip install openpyxl") from None

    def text(value: object) -> str:
        if isinstance(value, float):
            return repr(value).replace(".", decimal or ".")
        return "" if value is None else " ".join(str(value).split())

    def read(data_only: bool) -> dict[str, list[list[str]]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for sheet in book.worksheets:  # its stated size may be wrong, or span a million empty rows
            sheet.reset_dimensions()
        return {s.title: [[*map(text, row)] for row in s.values] for s in book.worksheets}

    try:
        sheets, formulas = read(data_only=True), read(data_only=False)
        settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"cannot be read as a workbook: {error}") from None
    # XlsxWriter stores 0 as the value of each formula, and asks for a calculation on loading.
    placeholders = {"", "0"} if b'fullCalcOnLoad="1"' in settings else {""}
    faults, tables = {}, []
    for title, typed in formulas.items():
        pairs = zip(chain(*sheets[title]), chain(*typed), strict=True)
        results = {value for value, cell in pairs if value != cell}  # of the formulas
        if results and results <= placeholders:
            sheets[title] = typed
            faults[title] = f"{title!r} has uncalculated formulas: recalculate and save it in Excel"
        if sum(any(is_number(x) or x[:1] == "=" for x in row) for row in sheets[title]) > 1:
            tables.append(title)
    found = [name] if name else tables or [x for x, rows in sheets.items() if rows] or [*sheets]
    if len(found) != 1 or found[0] not in sheets:
        choice = f"has the sheets {', '.join(sheets)}; choose one with variable="
        raise ValueError("; ".join([choice, *faults.values()]))
    csv.writer(lines := io.StringIO(), delimiter="\t").writerows(sheets[found[0]])
    table = Sheet(lines.getvalue().rstrip(), decimal, "\t")
    table.warnings += [faults[title] for title in found if title in faults]
    return table
