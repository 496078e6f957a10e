import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.published import acme, acme_program
from seqmodels.experiments.families import instance
from seqmodels.problem.patience import DiscretePatience
from tests.published.support import EPSILONS, SEEDS, assert_sound, never, problem, solve
from tests.support.oracle import optimum
from tests.support.strategies import instances, problems, random_instance

RHOS = st.sampled_from([0.05, 0.3, 0.5, 0.9])
TIRELESS = {"patience": {"distribution": "discrete", "values": [1e9], "probabilities": [1]}}


@given(problems(["exposure"], ["per_stage", "total"]), EPSILONS, RHOS)
def test_acme_is_sound(case, epsilon, rho):
    assert_sound(solve(case, "acme", epsilon=epsilon, rho=rho), optimum(case))


@given(instances(["exposure"], ["per_stage", "total"]), st.sampled_from([1e-8, 0.1, 0.9]), RHOS)
@example(random_instance(2002, "exposure", ["per_stage", "total"]), 1e-8, 0.3)  # on the budget
def test_the_dynamic_program_solves_p1_within_its_ratio(document, epsilon, rho):
    market, tireless = sm.load(document).market, sm.load(document | TIRELESS).market
    reach = market.segments[0].reach

    def keeps_enough(layout):
        effort = sum(reach.effort[product] for stage in layout for product in stage)
        return reach.patience.survival(np.array([effort * (1 - 1e-12)]))[0] >= rho

    best = tireless.values(list(filter(keeps_enough, layouts(market)))).max()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(acme_program, "_BEAM", 1)  # so that the full pass does the work
        found = acme_program.PatientProblem.at(market, rho).solve(epsilon, never)
    assert market.violation(found) is None
    assert keeps_enough(found)
    assert tireless.value(found) >= (1 - epsilon) * best * (1 - 1e-12)


@pytest.mark.parametrize("patience", ["exponential", "uniform"])
def test_the_corrected_ratio_against_the_mip(patience):
    case = sm.generate("exposure", 2, products=5, patience=patience)
    assert_sound(solve(case, "acme"), solve(case, "mip", gap=1e-9).revenue, 0.9 / 8)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"limits": {"per_stage": [1, 2, 2]}}, "more room"),
        (
            {"patience": TIRELESS["patience"] | {"values": [1, 50], "probabilities": [0.5, 0.5]}},
            "F(a + b)",
        ),
    ],
)
def test_no_guarantee_where_a_condition_fails(change, reason):
    result = solve(sm.load(instance("exposure", products=4) | change), "acme")
    assert result.guarantee is None
    assert reason in result.notes[0]


def test_no_guarantee_where_weights_rise():
    model = {"model": "exposure", "stages": 2, "max_exposures": 2, **TIRELESS}
    case = problem(model, revenue=[1], weight=[0.001], weight_2=[5], effort=[1])
    assert "weight rises" in solve(case, "acme").notes[0]


def test_the_ratio_fails_when_later_stages_have_more_room():
    """Why the room in a stage is among the conditions."""
    model = {"model": "exposure", "stages": 2, "max_exposures": 1, "decay": 1}
    model["patience"] = {"distribution": "exponential", "mean": 1}
    columns = {"revenue": [1] * 20, "weight": [0.001] * 20, "effort": [1] * 20}
    case = problem(model, {"per_stage": [1, 20]}, **columns)
    second_stage_only = sm.evaluate(case, [[], list(case.market.ids)]).revenue
    assert solve(case, "acme", rho=0.5).revenue < 0.9 / 8 * second_stage_only


@given(SEEDS)
def test_the_condition_on_discrete_patience_against_a_grid(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 7, 3)
    chances = rng.dirichlet(np.ones(3))
    patience = DiscretePatience("discrete", values.tolist(), chances.tolist())
    grid = np.arange(0, 8, 0.25)
    both = patience.survival((grid[:, None] + grid).ravel())
    apart = np.outer(patience.survival(grid), patience.survival(grid)).ravel()
    assert acme.is_new_better_than_used(patience.curve()) == bool((both <= apart + 1e-12).all())


def test_a_large_problem_is_refused_before_any_work():
    case = sm.generate("exposure", products=200, stages=6, per_stage=5, mean_patience=40.0)
    with pytest.raises(sm.InputError, match=r"exponential.*auto"):
        solve(case, "acme")
