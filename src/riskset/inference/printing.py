"""How results print, in a terminal and in Jupyter."""

import html
from abc import ABC, abstractmethod

import pandas as pd

from riskset.io.console import printable


class Printed(ABC):
    """Something that prints as a heading and a table, in a terminal and in Jupyter."""

    @abstractmethod
    def _heading(self) -> list[str]:
        """The lines printed above the summary."""

    @abstractmethod
    def _printed(self) -> pd.DataFrame:
        """The table, with its numbers as text."""

    def _notes(self) -> list[str]:
        """Any lines that follow the heading."""
        return []

    def __repr__(self) -> str:
        table, lines = self._printed(), [*self._heading(), *self._notes()]
        return printable("\n".join([*lines, *(["", table.to_string()] if len(table) else [])]))

    def _repr_html_(self) -> str:
        title, *details = (html.escape(line) for line in [*self._heading(), *self._notes()])
        heading = "<br>".join([f"<strong>{title}</strong>", *details])
        return f"<p>{heading}</p>{self._html_table()}"

    def _html_table(self) -> str:
        return str(self._printed().to_html(border=0))


def format_p(p: float) -> str:
    """A probability to three decimals."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"
