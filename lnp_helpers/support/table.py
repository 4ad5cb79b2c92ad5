"""A small table that reads well in a terminal and in a notebook."""

import sys
import unicodedata
from collections.abc import Iterable, Sequence
from html import escape


def printable(text: str) -> str:
    """The text with what `sys.stdout` cannot encode spelt out: ω is "omega" on a cp1252 stream."""

    def spelt(letter: str) -> str:
        if letter.encode(getattr(sys.stdout, "encoding", None) or "utf-8", "ignore"):
            return letter
        name = unicodedata.name(letter, "")
        return name.split()[-1].lower() if name.startswith("GREEK") else ascii(letter)[1:-1]

    return "".join(map(spelt, text))


class Table:
    """Rows under a header. Floats show with `float_format`, `None` as a dash, the rest by `str`.

    >>> Table(["neuron", "rate"], [["first", 0.012345]], float_format=".3f")
    neuron   rate
    first   0.012
    """

    def __init__(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        title: str = "",
        float_format: str = ".4g",
    ) -> None:
        self.header = list(header)
        self.rows = [list(row) for row in rows]
        self.title = title
        self.float_format = float_format
        if any(len(row) != len(self.header) for row in self.rows):
            raise ValueError(f"rows must each have {len(self.header)} entries, as the header has")

    def _text(self, value: object) -> str:
        if isinstance(value, float):
            return format(value, self.float_format)
        return "–" if value is None else str(value)

    def _cells(self) -> list[list[str]]:
        return [self.header, *([self._text(value) for value in row] for row in self.rows)]

    def __repr__(self) -> str:
        cells = [list(map(printable, row)) for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        return "\n".join([printable(self.title), *lines] if self.title else lines)

    def _repr_html_(self) -> str:
        def line(row: list[str], tag: str) -> str:
            sides = ["left"] + ["right"] * len(row)
            cells = zip(row, sides, strict=False)
            inner = (f'<{tag} style="text-align:{s}">{escape(text)}</{tag}>' for text, s in cells)
            return f"<tr>{''.join(inner)}</tr>"

        header, *rows = self._cells()
        title = f"<p><b>{escape(self.title)}</b></p>" if self.title else ""
        body = "\n".join(line(row, "td") for row in rows)
        return (
            f'{title}<table class="dataframe"><thead>{line(header, "th")}</thead>\n'
            f"<tbody>{body}</tbody></table>"
        )


class ShowsAsTable:
    """Gives a class with a `summary()` table its text and notebook display."""

    def summary(self) -> Table:
        """The headline numbers."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
