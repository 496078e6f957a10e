"""What `solve` returns: an answer that can print, draw and save itself."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from seqmodels.answer import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Answer):
    """A layout, and how good it is known to be.

    Attributes:
        problem: what was solved.
        status: "optimal" (within the gap asked for), "feasible", "infeasible", or "unknown"
            (stopped with no layout).
        stages: a list of ids for each stage, in display order; None without a layout.
        prices: id to price for the products shown, where prices are decisions.
        revenue: expected per customer, always computed from `stages` and `prices` by the choice
            model.
        bound: no allowed layout earns more; None where none is known.
        gap: (bound - revenue) / abs(bound).
        bound_kind: "certified", "algorithm", "solver", or "claimed" by a method of your own.
        method: what ran, joined by "+".
        seconds: its wall time, without reading the instance and loading libraries.
        guarantee: what theory promises, if its conditions were checked on this problem.
        baseline_revenue: what the baseline earns, if one was given.
        notes: sentences about this run.
        stats: counters that depend on the method.
        history: the `seconds`, `revenue` and `bound` as the search went on.
        certificate: the proof of the bound, if one was asked for.
        objective: the value of an objective of your own, to which `status` then refers.
        objective_bound: the bound on that objective.
        objective_gap: the relative gap between the two.
        fractional: from a relaxation, the values of its variables by name.
        duals: by constraint name, the objective's rate of change as the constraint's bound rises.
        rules: how the layout stands against each rule.
        conflict: when infeasible, the names of limits and rules that cannot hold together.
    """

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON or, for a name ending in .csv, .tsv or .xlsx, the table of `to_frame`.

        Args:
            path: the file to write.
        """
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
