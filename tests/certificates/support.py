"""Revenue in exact arithmetic, written from the models' definitions, and ways to get proofs."""

import copy
import math
from collections import Counter
from fractions import Fraction
from itertools import product as choices

import mpmath
import numpy as np

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.certificates.check.format import read_document
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.verdict import proved_bounds
from seqmodels.certificates.make.prover import Prover
from seqmodels.search import Search
from tests.support.strategies import random_instance

PLENTY = 3000.0  # seconds, for cases that finish early


def exp(power):
    """Good to 60 digits, far beyond what a double can tell apart."""
    with mpmath.workdps(60):
        value = mpmath.exp(mpmath.mpf(power.numerator) / power.denominator)
        return Fraction(int(value.man)) * Fraction(2) ** int(value.exp)


def exact_revenue(instance, stages, prices=None):
    """`stages` holds lists of ids."""
    total = Fraction(0)
    for segment in instance.get("segments", [instance]):
        outside = segment.get("outside_weight", instance.get("outside_weight", 1))
        shown = _shown(instance, segment, stages, prices)
        reach = [*_reach(instance, segment, stages), 0]
        seen = earned = value = Fraction(0)
        for k in range(min(len(reach) - 1, len(stages))):
            nothing = Fraction(outside[k] if isinstance(outside, list) else outside)
            weight, earning = sum(v for v, _ in shown[k]), sum(v * r for v, r in shown[k])
            if segment["model"] in ("impatient", "exposure"):
                value += reach[k] * nothing * earning / (nothing + seen) / (nothing + seen + weight)
            else:
                value += (reach[k] - reach[k + 1]) * (earned + earning) / (nothing + seen + weight)
            seen, earned = seen + weight, earned + earning
        total += Fraction(segment.get("share", 1)) * value
    return total


def _shown(instance, segment, stages, prices):
    rows, times, shown = {row["id"]: row for row in instance["products"]}, Counter(), []
    for k, names in enumerate(stages):
        shown.append([])
        for position, name in enumerate(names):
            row, repeat = rows[name], times[name]
            times[name] += 1
            if "price_sensitivity" in instance:
                slope = segment.get("price_sensitivity", instance["price_sensitivity"])
                price, beta = Fraction(prices[name]), Fraction(row.get(slope, slope))
                weight = exp(Fraction(row[segment.get("utility_column", "utility")]) - beta * price)
                revenue = price - Fraction(row.get("cost", 0))
            else:
                weight, revenue = _weight(instance, segment, row, repeat), Fraction(row["revenue"])
            if "position_factors" in instance:
                weight *= Fraction(instance["position_factors"][k][position])
            shown[k].append((weight, revenue + Fraction(instance.get("volume_bonus", 0))))
    return shown


def _weight(instance, segment, row, repeat):
    if repeat and "decay" not in instance:
        return Fraction(row[f"weight_{repeat + 1}"])
    decay = Fraction(instance.get("decay", 1)) ** repeat
    return Fraction(row[segment.get("weight_column", "weight")]) * decay


def _reach(instance, segment, stages):
    if "reach" in segment:
        return [Fraction(value) for value in segment["reach"]]
    rows = {row["id"]: row for row in instance["products"]}
    before = [[rows[name] for names in stages[:k] for name in names] for k in range(len(stages))]
    if instance["model"] == "cascade":
        return [math.prod(Fraction(row["continuation"]) for row in seen) for seen in before]
    spent = [sum((Fraction(row["effort"]) for row in seen), Fraction(0)) for seen in before]
    return [_survival(instance["patience"], effort) for effort in spent]


def _survival(patience, effort):
    if patience["distribution"] == "exponential":
        return exp(-effort / Fraction(patience["mean"]))
    if patience["distribution"] == "uniform":
        return max(0, 1 - effort / Fraction(patience["max"]))
    steps = zip(patience["values"], patience["probabilities"], strict=True)
    return sum(Fraction(p) for v, p in steps if effort <= Fraction(v) * (1 + Fraction(1, 10**9)))


def decisions(problem):
    """Every allowed layout, with every choice of price levels, from the best down."""
    market, found = problem.market, []
    shapes = list(layouts(problem.replace(rules=()).market))
    if market.pricing is None:
        allowed = [layout for layout in shapes if not market.violation(layout)]
        found = list(zip(market.values(allowed), allowed, strict=True)) if allowed else []
        return [(layout, None) for _, layout in sorted(found, reverse=True)]
    for levels in choices(market.pricing.levels, repeat=market.size):
        allowed = [layout for layout in shapes if not market.violation(layout, np.array(levels))]
        values = market.values(allowed, np.array(levels)) if allowed else []
        found += [(value, layout, levels) for value, layout in zip(values, allowed, strict=True)]
    return [(layout, np.array(levels)) for _, layout, levels in sorted(found, reverse=True)]


def exact_value(instance, problem, decision):
    layout, prices = decision
    named = None if prices is None else dict(zip(problem.market.ids, prices.tolist(), strict=True))
    return exact_revenue(instance, problem.market.named(layout), named)


def exact_optimum(instance):
    """None if no layout is allowed. Floating point only draws up the shortlist."""
    problem = sm.load(instance)
    return max((exact_value(instance, problem, d) for d in decisions(problem)[:8]), default=None)


def prove(target, start=None, kind="auto", gap=1e-7, solver="highs", seconds=PLENTY):
    """The certificate made from a given layout and prices, or from none, with no method run."""
    search = Search(getattr(target, "problem", target).market, seconds, gap)
    if start is not None:
        assert search.offer(*start)
    prover = Prover(target, search, kind, solver)
    return [prover.first(), *prover.better()][-1]


def prove_best(instance, **settings):
    problem = sm.load(instance)
    return prove(problem, next(iter(decisions(problem)), None), **settings)


def strongest_claim(instance, data):
    """The lowest bound that the checker would accept from these arguments and this tree."""
    try:
        with np.errstate(all="ignore"):
            leaves = proved_bounds(Limits(Instance(sm.load(instance))), read_document(data))
            return max(float(bounds.max()) for _, bounds in leaves)
    except Refusal:
        return math.inf


def priced_instance(seed, model, levels=False, fixed=False, products=4, **settings):
    """A random instance with utilities and costs in place of weights and revenues."""
    instance = random_instance(seed, model, max_products=products, **settings)
    rng = np.random.default_rng(seed)
    for row in instance["products"]:
        del row["revenue"], row["weight"]
        row |= {"utility": round(rng.normal(1, 1.5), 2), "cost": round(rng.uniform(0, 1), 1)}
    for segment in instance.get("segments", ()):
        if segment.pop("weight_column") == "weight_b":
            segment |= {"utility_column": "utility_b"}
            segment |= {"price_sensitivity": 0.7} if seed % 2 else {}
    for row in instance["products"] if model == "mixture" else ():
        row["utility_b"] = 2 - row["utility"]
    if fixed:
        problem = sm.load(instance | {"price_sensitivity": 1.0, "limits": {}})
        shapes = list(layouts(problem.market))
        instance["layout"] = problem.market.named(shapes[rng.integers(len(shapes))])
    instance["price_sensitivity"] = float(rng.choice([0.3, 1.0, 2.0]))
    return instance | ({"price_levels": [0.5, 2.0, 3.5][rng.integers(2) :]} if levels else {})


def assert_sound(instance, certificate, gap=None):
    best, verdict = exact_optimum(instance), sm.verify(sm.load(instance), certificate)
    assert verdict, verdict.reason
    if best is None:
        assert verdict.infeasible
        return
    assert Fraction(verdict.bound) >= best
    if gap is not None:
        assert verdict.bound <= best + gap * abs(best) + 1e-13
    if verdict.revenue is not None:
        data = certificate.to_dict()
        earned = exact_revenue(instance, data["stages"], data.get("prices"))
        assert Fraction(verdict.revenue[0]) <= earned <= Fraction(verdict.revenue[1])


def varied_instance(seed, model, **settings):
    """Priced, with sensitivities by product or segment, and floors and caps, some below cost."""
    instance, rng = priced_instance(seed, model, **settings), np.random.default_rng([seed, 2])
    for row in instance["products"]:
        floor = rng.uniform(-1, 2)
        row |= {"slope": rng.uniform(0.4, 2)}
        row |= {"floor": floor, "cap": floor + rng.choice([0, 0.5, 3])}
        if "price_levels" in instance:
            row |= {"floor": min(floor, 2.0), "cap": float(rng.choice([2.0, 3.5]))}
    keys = {"price_sensitivity": "slope", "min_price": "floor", "max_price": "cap"}
    return instance | {key: column for key, column in keys.items() if rng.random() < 0.6}


def places(value):
    """Every part of nested data, as its holder and its key there."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def mutate(data, rng):
    """Change, drop or repeat one part of the arguments or of the tree."""
    argument = data["arguments"][rng.integers(len(data["arguments"]))]
    fields = [data["tree"], *(part for part in argument.values() if isinstance(part, list))]
    parts = list(places(fields[rng.integers(len(fields))])) or list(places(argument))
    value, key = parts[rng.integers(len(parts))]
    old = value[key]
    if isinstance(old, float):
        changes = [
            old * rng.lognormal(0, 0.02),
            old * rng.lognormal(0, 2),
            -old,
            0.0,
            1e308,
            -1e308,
        ]
        value[key] = float(rng.choice(changes, p=[0.4, 0.3, 0.1, 0.1, 0.05, 0.05]))
    elif isinstance(old, int):
        value[key] = old + int(rng.choice([-1, 1, 2]))
    elif isinstance(value, list) and rng.random() < 0.5:
        value.insert(key, copy.deepcopy(old))
    else:
        del value[key]
