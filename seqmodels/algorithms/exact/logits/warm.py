"""Loads the kernels of the trees, which a small problem solved at its root would never call."""

from seqmodels.algorithms.common.best_first import explore
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.network import build
from seqmodels.algorithms.exact.logits.page_search import PageSearch
from seqmodels.problem.limits import Limits
from seqmodels.problem.models import Framing
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def load_kernels() -> None:
    # The best product for one page is not among the best two, so no first bound is tight.
    products = {"id": range(3), "revenue": [3.0, 3.0, 1.0], "weight": [0.3, 0.3, 3.0]}
    for trees, reach in ((DecompositionTree,), (1.0,)), ((McCormickTree, PageSearch), (1.0, 0.5)):
        market = Problem(products, Framing(reach=reach), Limits(per_stage=1)).market
        instance = Presolved.of(market)
        for tree in trees:
            search = Search(market)
            explore(search, tree(build(instance, instance.allowed), search))
