"""The true optimum of a small fixed-price problem."""

import pytest

from seqmodels.algorithms.exact.enumeration import layouts


def optimum(problem):
    """The best revenue over every allowed layout, or None if there is none."""
    allowed = list(layouts(problem.market))
    return float(problem.market.values(allowed).max()) if allowed else None


def assert_optimal(result, best, rel=1e-6):
    """The result claims, and has, the optimum `best`; None means infeasible."""
    if best is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal", result
    assert result.revenue == pytest.approx(best, rel=rel, abs=1e-12)
    assert "contradicted_bound" not in result.stats
