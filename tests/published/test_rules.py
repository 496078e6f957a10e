"""No published method ignores a rule: it honours it, or refuses it by name."""

import pytest

import seqmodels as sm
from seqmodels.methods import papers, pricing

PRODUCTS = [
    {"id": f"p{n}", "revenue": 10 - n, "weight": n / 4, "utility": 2 - n / 4, "width": n}
    | {"effort": 1, "continuation": 0.9}
    for n in range(1, 5)
]
PATIENCE = {"distribution": "exponential", "mean": 5}
MODELS = [
    {"model": "impatient", "reach": [1, 0.8]},
    {"model": "impatient", "reach": [1]},
    {"model": "framing", "reach": [1, 0.5]},
    {"model": "cascade", "slots": 2},
    {"model": "exposure", "stages": 2, "max_exposures": 2, "decay": 0.5, "patience": PATIENCE},
]
PRICES = [{"price_sensitivity": 1}, {"price_sensitivity": 1, "layout": [["p1"], ["p2"]]}]
RULES = {
    "minimum": {"sum": "shown", "where": {"id": ["p3", "p4"]}, "at_least": 1},
    "exclusion": {"sum": "shown", "where": {"id": "p1"}, "at_most": 0},
    "budget": {"sum": "shown", "times": "width", "at_most": 2.5},  # shaped like a space limit
    "requirement": {"sum": "shown", "where": {"id": "p4"}, "at_least": 1},
    "if-then": {"if": "p1", "then": "p4"},
    "sales": {"sum": "sales", "where": {"id": "p1"}, "at_most": 0.01},
}
ROWS = [row for row in (*papers.ROWS, *pricing.ROWS) if not row.source.startswith("seqmodels")]


def an_instance_for(row):
    cases = [*MODELS, *(model | prices for prices in PRICES for model in MODELS[:-1])]
    bases = ({"products": PRODUCTS} | case for case in cases)
    return next(base for base in bases if row.refusal(sm.load(base)) is None)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_a_rule_is_refused_by_name_or_honoured(row):
    base = an_instance_for(row)
    for name, rule in RULES.items():
        case = sm.load(base | {"rules": [rule | {"name": f"my {name}"}]})
        if row.refusal(case) is None:
            assert row not in papers.ROWS
            result, best = sm.solve(case, row.name), sm.solve(case)
            assert (result.status == "infeasible") == (best.status == "infeasible")
            assert (result.revenue or 0) == pytest.approx(best.revenue or 0, rel=1e-2)
        else:
            with pytest.raises(sm.InputError, match=f"does not apply because .* my {name}"):
                sm.solve(case, row.name)
