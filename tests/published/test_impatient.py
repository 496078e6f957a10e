import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.published import pareto
from seqmodels.algorithms.published.count import count_candidates
from seqmodels.algorithms.published.instance import ImpatientInstance
from seqmodels.algorithms.published.space import cell_widths, space_candidates, space_stitcher
from seqmodels.algorithms.published.space_bound import space_bounds
from seqmodels.experiments.families import instance
from tests.published.support import EPSILONS, SEEDS, assert_sound, never, problem, solve, subsets
from tests.support.cases import reference
from tests.support.oracle import optimum
from tests.support.strategies import problems

UNDER_SPACE = problems(["impatient"], ["space"])
UNDER_COUNT = problems(["impatient"], ["total"])


@given(problems(["impatient"], ["per_stage", "total"]))
def test_one_stage_earns_half_where_it_says_so(case):
    result = solve(case, "one-stage")
    assert_sound(
        result, optimum(case), None if "per_stage" in case.market.constraints.kinds else 0.5
    )
    assert not any(result.stages[1:])


def test_the_half_is_tight():
    """The example of Appendix G."""
    tiny = 1e-4
    case = problem(
        {"model": "impatient", "reach": [1, 1]}, revenue=[1 + 1 / tiny, 1], weight=[tiny, 1 / tiny]
    )
    assert solve(case, "one-stage").revenue / optimum(case) == pytest.approx(0.5, abs=tiny)


def test_the_half_fails_under_stage_limits_and_is_not_claimed():
    model = {"model": "impatient", "reach": [1] * 4}
    case = problem(model, {"per_stage": 1}, revenue=[1] * 4, weight=[0.01] * 4)
    result = solve(case, "one-stage")
    assert result.revenue < 0.3 * optimum(case)
    assert result.guarantee is None


@given(UNDER_SPACE | UNDER_COUNT, EPSILONS)
def test_space_fptas_keeps_its_ratio(case, epsilon):
    assert_sound(solve(case, "space-fptas", epsilon=epsilon), optimum(case), 1 - epsilon)


@given(UNDER_SPACE, st.sampled_from([1e-7, 0.05, 0.9]))
def test_one_pass_of_the_fptas_keeps_its_ratio_alone(case, epsilon):
    kept = ImpatientInstance.of(case.market)
    found = (
        space_stitcher(kept, cell_widths(kept, epsilon), never).layouts(kept.reach)
        if kept.size
        else []
    )
    earned = [0.0]
    for stages in found:
        named = [[case.market.ids[kept.source[i]] for i in stage] for stage in stages]
        earned.append(sm.evaluate(case, named).revenue)
    assert max(earned) >= (1 - epsilon) * optimum(case) * (1 - 1e-9)


@given(SEEDS, st.sampled_from([0.01, 0.1, 0.5]))
def test_every_set_has_a_candidate_nearly_as_good(seed, width):
    """Lemma 5.4."""
    kept = ImpatientInstance.of(sm.generate("space", seed, products=9, space=3.0).market)
    found = space_candidates(kept, width, never)
    floor = 1 / len(kept.reach)
    for chosen in subsets(kept.size)[1:].astype(bool):
        if (size := kept.use[chosen].sum()) <= kept.limit:
            factor, inside = np.exp(width * chosen.sum()), np.flatnonzero(chosen)
            assert np.any(
                (found.first >= inside[0])
                & (found.last <= inside[-1])
                & (found.cost <= size + 1e-12)
                & (found.gain * factor >= kept.revenue[chosen] @ kept.weight[chosen])
                & (floor + found.weight <= factor * (floor + kept.weight[chosen].sum()))
            )


@given(UNDER_SPACE | UNDER_COUNT, st.sampled_from([1, 2, 5, 40]))
def test_the_bound_of_appendix_r_holds_on_any_grid(case, cells):
    bounds = list(space_bounds(ImpatientInstance.of(case.market), cells, never))
    assert min(bounds) >= optimum(case) * (1 - 1e-9)


@pytest.mark.parametrize("case", reference("space")[::5], ids=lambda case: case["name"])
def test_reference_cases_under_space(case):
    result = solve(sm.load(case["instance"]), "space-bound")
    assert_sound(result, case["optimum"])
    assert result.gap <= 0.0225  # the mean gap of the paper's Table 4


def test_a_fine_grid_finds_a_reference_optimum():
    case = reference("space")[1]
    result = solve(sm.load(case["instance"]), "space-fptas", epsilon=1e-6)
    assert result.revenue == pytest.approx(case["optimum"], rel=1e-6)


def test_a_larger_case_stops_on_a_coarse_grid_once_its_ratio_is_proved():
    case = sm.generate("space", products=36, stages=4)
    result = solve(case, "space-fptas", epsilon=0.05)
    assert_sound(result, solve(case, "exact", gap=1e-10).revenue, 0.95)
    assert result.gap <= 0.05


@given(UNDER_COUNT, EPSILONS)
def test_count_methods(case, epsilon):
    best = optimum(case)
    assert_sound(solve(case, "count-exact"), best, 1)
    assert_sound(solve(case, "count-fptas", epsilon=epsilon), best, 1 - epsilon)


@pytest.mark.parametrize("total", range(1, 9))
def test_count_methods_agree_with_the_space_scheme_on_whole_weights(total):
    rng = np.random.default_rng(total)
    model = {"model": "impatient", "reach": [1, 0.9, 0.6, 0.5], "outside_weight": 3.0}
    revenue, weight = rng.integers(1, 12, 12).tolist(), (rng.integers(0, 30, 12) / 10).tolist()
    case = problem(model, {"total": total}, revenue=revenue, weight=weight)
    best = solve(case, "space-fptas", epsilon=1e-9).revenue
    for method in ("count-exact", "count-pseudo"):
        result = solve(case, method)
        assert result.status == "optimal"
        assert result.revenue == pytest.approx(best, rel=1e-8)


@given(SEEDS)
def test_count_candidates_hold_the_best_few_of_every_interval(seed):
    """Lemma N.1."""
    kept = ImpatientInstance.of(sm.generate("impatient", seed, products=9, total=4).market)
    found = count_candidates(kept, never)
    sets = {found.members(number) for number in range(len(found.cost))}
    for threshold in np.random.default_rng(seed).uniform(0, 10, 10):
        score = kept.weight * (kept.revenue - threshold)
        for start, stop in itertools.combinations(range(10), 2):
            ranked = [i for i in np.argsort(-score) if start <= i < stop and score[i] > 0][:4]
            assert all(tuple(sorted(ranked[: k + 1])) in sets for k in range(len(ranked)))


@pytest.mark.parametrize(
    ("family", "options", "method"),
    [("space", {}, "space-fptas"), ("impatient", {"total": 4}, "count-exact")],
)
def test_agreement_with_the_mip(family, options, method):
    case = sm.generate(family, 3, products=10, stages=3, **options)
    best = solve(case, "mip").revenue
    settings = {"epsilon": 1e-7} if method == "space-fptas" else {}
    assert solve(case, method, **settings).revenue == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize(
    ("family", "options", "method", "message"),
    [
        ("impatient", {"total": 3}, "count-pseudo", "whole multiples.*count-exact"),
        ("impatient", {"products": 2000, "total": 50}, "count-exact", "candidate.*auto"),
        ("impatient", {"per_stage": 2}, "space-fptas", "per_stage"),
        ("space", {}, "count-fptas", "space"),
        ("space", {"products": 2000}, "space-bound", "steps.*auto"),
    ],
)
def test_refusals_name_a_method_that_will_do(family, options, method, message):
    with pytest.raises(sm.InputError, match=message):
        solve(sm.generate(family, **options), method)


@pytest.mark.parametrize("method", ["count-exact", "count-fptas", "space-fptas", "space-bound"])
def test_the_total_of_a_single_stage_is_not_taken_for_a_limit_per_stage(method):
    case = sm.generate("impatient", products=8, stages=1, total=3)
    assert_sound(solve(case, method), optimum(case))


@pytest.mark.parametrize("method", ["space-fptas", "space-bound", "mnl-fptas"])
def test_a_space_limit_that_cannot_bind(method):
    case = sm.generate("space", products=8, stages=1, space=100.0)
    assert not case.market.constraints.side
    assert_sound(solve(case, method), optimum(case))


def test_two_overall_limits_are_refused():
    both = instance("space") | {"limits": {"space": 5, "total": 4}}
    with pytest.raises(sm.InputError, match="not both"):
        solve(sm.load(both), "space-fptas")


@pytest.mark.parametrize("epsilon", [0, 1, -0.1, float("nan"), "half"])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(sm.InputError, match="epsilon"):
        solve(sm.generate("space"), "space-fptas", epsilon=epsilon)


def test_a_scheme_that_runs_out_of_room_claims_no_guarantee(monkeypatch):
    monkeypatch.setattr(pareto, "MOST_STATES", 50)
    result = solve(sm.generate("space"), "space-fptas")
    assert result.status == "feasible"
    assert result.guarantee is None
    assert "larger epsilon" in result.notes[0]


@given(SEEDS)
def test_pareto_keeps_exactly_the_undominated_points(seed):
    cost, burden, merit = np.random.default_rng(seed).integers(0, 5, (3, 40)).astype(float)
    points = set(zip(cost, burden, -merit, strict=True))
    best = [p for p in points if not any(q != p and min(np.subtract(p, q)) >= 0 for q in points)]
    kept = pareto.pareto(cost, burden, merit)
    assert sorted(zip(cost[kept], burden[kept], -merit[kept], strict=True)) == sorted(best)
