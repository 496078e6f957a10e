"""Checks shared by the tests of the published methods."""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm

SEEDS = st.integers(0, 2**32)
EPSILONS = st.sampled_from([0.99, 0.5, 0.2, 0.01])


def never():
    return False


def solve(problem, method, **options):
    return sm.solve(problem, method, time_limit=600, **options)


def assert_sound(result, best, ratio=None):
    """A layout that the rules allow, a true bound, and whatever share of `best` is promised."""
    slack = 1e-9 * abs(best)
    assert result.status in ("optimal", "feasible")
    assert result.revenue <= best + slack
    assert result.bound >= best - slack
    assert not any("dropped" in note or "its end" in note for note in result.notes), result.notes
    promised = result.stats.get("guaranteed_ratio")
    assert (promised is None) == (result.guarantee is None)
    if ratio is not None:
        assert np.isclose(promised, ratio)
    assert result.revenue >= (promised or 0) * best - slack


def problem(model, limits=None, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    rows = [{"id": f"p{number}", **row} for number, row in enumerate(rows, start=1)]
    return sm.load({**model, "products": rows, "limits": limits or {}})


def subsets(size):
    """One row of zeros and ones for each subset."""
    return (np.arange(2**size)[:, None] >> np.arange(size)) & 1
