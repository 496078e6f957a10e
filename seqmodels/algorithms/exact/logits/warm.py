"""Loads the kernels of both trees, which a small problem solved at its root would never call."""

import numpy as np

from seqmodels.algorithms.exact.logits import nodes, planes
from seqmodels.algorithms.exact.logits.decomposition_tree import ChargeTree
from seqmodels.algorithms.exact.logits.network import build
from seqmodels.problem.models import Framing
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def load_kernels() -> None:
    products = {"id": range(3), "revenue": [3.0, 2.0, 1.0], "weight": [1.0, 2.0, 3.0]}
    market = Problem(products, Framing(reach=(1.0, 0.5))).market
    network = build(market)
    ChargeTree(network, Search(market)).step()
    root = nodes.root(network)
    state = nodes.bounded(network, root, np.ones(len(root.options), bool), 0.0)
    assert state is not None
    no_views = np.zeros(0, np.int64)
    planes.squeeze(network.views, state.node, state.menu, state.value, no_views, 0.0, root.chosen)
