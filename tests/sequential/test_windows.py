import numpy as np
import pytest

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.exact.sequential.presolve import presolve
from seqmodels.algorithms.exact.sequential.solver import prove
from seqmodels.algorithms.exact.sequential.windows import held_outside
from seqmodels.search import Search


@pytest.mark.parametrize("first", [0, 1])
def test_a_window_is_refilled_as_well_as_enumeration_can(first):
    rng = np.random.default_rng(first)
    table = {"id": range(6), "revenue": rng.uniform(1, 9, 6), "weight": rng.random(6)}
    rule = {"sum": "shown", "times": "width", "each": "stage", "at_most": 4}
    table["width"] = rng.uniform(1, 3, 6)
    market = sm.Problem(table, sm.Impatient(reach=[1, 0.8, 0.6]), rules=[rule]).market
    start, held = ((0,), (1,), (2,)), 0 if first else 2
    allowed = [each for each in layouts(market) if not market.violation(each)]
    best = max(market.value(each) for each in allowed if each[held] == start[held])
    search = Search(held_outside(market, start, first))
    assert search.offer(start)
    prove(presolve(search.market), search, heuristics=False)
    assert search.best.layout[held] == start[held]
    assert search.revenue == pytest.approx(best, rel=1e-6)
    assert best > market.value(start)
