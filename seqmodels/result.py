"""What `solve` returns: an answer that can print, draw and save itself."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from seqmodels.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Answer):
    """A layout, and how good it is known to be.

    `revenue` is always computed from `stages` and `prices` by the choice model. `rules` says how
    the layout stands against each rule. When there is no layout, `conflict` names limits and rules
    that cannot hold together.
    """

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON or, for a name ending in .csv, .tsv or .xlsx, the table of `to_frame`."""
        from seqmodels.report.safe import write_answer

        write_answer(self, path)

    def plot(self) -> Figure:
        """The pages with their purchase funnel and prices."""
        from seqmodels.report.plots import plot_result

        return plot_result(self)

    def __repr__(self) -> str:
        from seqmodels.report.text import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from seqmodels.report.html import result_html

        return result_html(self)
