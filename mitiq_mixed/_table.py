"""Printing as a table, in a terminal and in a notebook."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tabulate import tabulate


@dataclass(frozen=True)
class Table:
    """Lines of text above and below a table. The first column is a label; the rest are figures."""

    heading: Sequence[str]
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[str] = ()

    def text(self) -> str:
        """Return plain text."""
        blocks = ["\n".join(self.heading), self._grid("simple"), "\n".join(self.remarks)]
        return "\n\n".join(filter(None, blocks))

    def html(self) -> str:
        """Return HTML."""
        heading = "<br>".join(map(html.escape, self.heading))
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)
        return f"<div><p><b>{heading}</b></p>{self._grid('html')}{remarks}</div>"

    def _grid(self, style: str) -> str:
        if not self.rows:
            return ""
        align = ["left"] + ["right"] * (len(self.columns) - 1)
        return str(tabulate(self.rows, self.columns, style, colalign=align, disable_numparse=True))


class Tabular:
    """A value that shows itself as a table."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def to_precision(value: float | None, error: float | None) -> str:
    """Show a value down to the second digit of its error.

    >>> to_precision(-75.123456, 0.0123)
    '-75.123'
    """
    if value is None:
        return "unknown"
    if not error or not math.isfinite(error):
        return f"{value:.8g}"
    return f"{value:.{min(max(1 - math.floor(math.log10(error)), 0), 15)}f}"


def count(shots: int | None) -> str:
    """Show a number of shots."""
    return "unknown" if shots is None else f"{shots:,}"
