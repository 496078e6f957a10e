"""Small problems, and search records that keep a good layout from hiding a fault."""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.exact.logits.network import build
from seqmodels.search import Search
from tests.support.strategies import LIMITS, random_instance, ruled_instance

SEEDS = st.integers(0, 2**32)
DECADES = st.sampled_from([0.3, 3, 6])


def small(seed, model, decades=3, limits=LIMITS, products=6, stages=3, browsing=False):
    """A random problem. Some have a second grouping or near ties. Segments browse if asked."""
    instance = random_instance(seed, model, limits, products, stages, decades)
    rng = np.random.default_rng([seed, 1])
    rows = instance["products"]
    if "groups" in limits and rng.random() < 0.2:
        for row in rows:
            row["colour"] = str(rng.integers(2))
        caps = {"per_stage": int(rng.integers(0, 3)), "total": int(rng.integers(1, 4))}
        instance["limits"].setdefault("groups", []).append({"by": "colour", **caps})
    if rng.random() < 0.2:
        for row in rows[1:]:
            for column in ("weight", "weight_b"):
                row[column] = rows[0][column] * rng.choice([1, rng.uniform(0.95, 1.05)])
    for segment in instance.get("segments", []) if browsing else []:
        if len(segment["reach"]) > 1:
            segment["model"] = "framing"
    return sm.load(instance)


def ruled(seed, model, decades=1, products=6, stages=3, browsing=False):
    """A random problem with rules. Some have ties, losses, or a choice of one from each pair."""
    instance = ruled_instance(seed, model, False, products, stages, decades)
    rng, rows = np.random.default_rng([seed, 2]), instance["products"]
    for number, row in enumerate(rows):
        row["pair"], row["side"] = str(number // 2), str(number // 4)
    if rng.random() < 0.3:
        for row in rows[1:]:
            row.update({column: rows[0][column] for column in ("weight", "weight_b")})
    if rng.random() < 0.3:
        for row in rows:
            row["revenue"] -= 5
    if rng.random() < 0.3:
        least = {"at_least": 1} if rng.random() < 0.3 else {}
        instance["rules"][:1] = [{"sum": "shown", "each": "pair", "at_most": 1, **least}]
    if rng.random() < 0.3:
        side = str(rng.choice(["at_least", "at_most"]))
        instance["rules"].append({"sum": "shown", "each": "side", side: 1})
    if rng.random() < 0.3:
        for row in rows:
            row["width"] = rng.uniform(0.1, 1)
        instance["rules"].append({"sum": "shown", "times": "width", "each": "stage", "at_most": 1})
    for segment in instance.get("segments", []) if browsing else []:
        if len(segment["reach"]) > 1:
            segment["model"] = "framing"
    return sm.load(instance)


def network_of(market, clusters=None):
    """With no option ruled out by dominance."""
    instance = Presolved.of(market)
    return build(instance, instance.allowed, clusters)


def everything(market):
    """Every allowed layout and its revenue, the best first."""
    allowed = list(layouts(market))
    values = market.values(allowed) if allowed else np.empty(0)
    order = np.argsort(-values)
    return [allowed[k] for k in order], values[order]


def with_runner_up(market, **settings):
    """A record that holds the best layout short of the optimum, which prunes the hardest."""
    allowed, values = everything(market)
    search = Search(market, **settings)
    worse = np.flatnonzero(values < values[:1] - 1e-8 * np.abs(values[:1]))
    if len(worse):
        search.offer(allowed[worse[0]])
    return search, values[0] if allowed else None


class Stubborn(Search):
    """Keeps its first layout whatever comes, and lists what is offered after it."""

    def __init__(self, market, layout):
        super().__init__(market, threads=1)
        super().offer(layout)
        self.offered, self.claimed = [], []

    def offer(self, layout, prices=None):
        if self.market.violation(layout) is None:
            self.offered.append(self.market.value(layout))
        return False

    def offer_bound(self, value, kind="algorithm"):
        self.claimed.append((value, max(self.offered, default=-np.inf)))


class Hurried(Search):
    """Runs out of time after a set number of looks at the clock."""

    def __init__(self, market, looks):
        super().__init__(market, threads=1)
        self.looks = looks

    def should_stop(self):
        self.looks -= 1
        return self.looks < 0


def assert_proved(search, best):
    if best is None:
        assert search.infeasible
        return
    assert search.is_solved()
    assert abs(search.revenue - best) <= 1e-9 * abs(best) + 1e-15
    assert "contradicted_bound" not in search.stats
