"""Each tree walked in full, with no incumbent that could hide a wrong bound or a lost branch."""

import math

import pytest
from hypothesis import given

from seqmodels.algorithms.pricing.uniform import cascade, framing, partition
from seqmodels.algorithms.pricing.uniform.placement import pinned_layout
from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.algorithms.pricing.uniform.start import begin
from seqmodels.search import Search
from tests.pricing.strategies import MODELS, joint_problems, solved
from tests.support.profiles import examples
from tests.support.strategies import LIMITS


class Forgetful(Scaled):
    def offer(self, layout, margin):
        assert self.search.market.violation(layout) is None
        return False


def root_of(scaled, model):
    if model == "cascade":
        return cascade.Slots(scaled).branches, ()
    if model == "framing":
        return framing.Assignment(scaled).branches, (0, pinned_layout(scaled.constraints))
    tree = partition.Partition(scaled)
    tree._round = lambda node, target: None
    return tree.branches, tree.root()[1]


def best_leaf(branches, state):
    best = -math.inf
    for bound, child in branches(state):
        below = bound if child is None else best_leaf(branches, child)
        assert below <= bound * (1 + 1e-8)
        best = max(best, below)
    return best


def check_tree(problem):
    truth = solved(problem, "enumerate", gap=1e-9)
    if not begin(Scaled(Search(problem.market))):
        assert truth.status == "infeasible"
        return
    scaled = Forgetful(Search(problem.market, gap=1e-9))
    best = best_leaf(*root_of(scaled, problem.model.name))
    assert best / scaled.beta == pytest.approx(truth.revenue, rel=1e-8, abs=0)


@pytest.mark.parametrize("limits", [LIMITS, ("per_stage",)], ids=["every limit", "capacity"])
@pytest.mark.parametrize("model", MODELS)
def test_bounds_cover_their_subtrees_and_an_optimum_is_a_leaf(model, limits):
    examples(15)(given(joint_problems([model], limits))(check_tree))()
