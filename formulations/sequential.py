"""Customers who buy from the first stage with something good: impatient and exposure.

    purchase[o] = sum over k of  L_k v_o place[o, k] / ((1 + V_{k-1}) (1 + V_k)).

That takes two divisions a stage: `arrive[k]` holds t_k = L_k / (1 + V_{k-1}), and `buy[k]` holds
s_k = t_k / (1 + V_k). Where reach is given, L_k is a number and stays outside them.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.division import Bounds, SeenWeight, add_division
from formulations.linearise import Amount, Choice, Range, linearise


def divided_arrivals(
    block: Any, data: Instance, segment: Segment, reach: Mapping[int, Amount], bounds: Bounds
) -> dict[int, Any]:
    """t_k for each stage after the first."""
    block.arrive = pyo.Block(list(reach)[1:])
    for k, arrive in block.arrive.items():
        add_division(arrive, data, segment, k - 1, reach[k], bounds)
    return {k: arrive.quotient for k, arrive in block.arrive.items()}


def add_sequential(
    block: Any,
    data: Instance,
    segment: Segment,
    bounds: Bounds,
    arrivals: Callable[..., dict[int, Any]] = divided_arrivals,
) -> dict[int, dict[str, Any]]:
    """Fill `block`, with `block.purchase[o]`. Return its terms, the sales by stage and offer."""
    reach = segment.reach.add_to(block, data, bounds.reach)
    block.buy = pyo.Block(list(reach))
    t = {1: 1.0} | arrivals(block, data, segment, reach, bounds)
    sales, earlier = {}, bounds.weight(0)
    for k, buy in block.buy.items():
        weight = bounds.weight(k)
        _add_quotient(buy, data, k, reach[k].range, earlier, weight)

        @buy.Constraint(doc="s + sum_o v[o] (times[o,before] + times[o,here]) = t[k]")
        def balance(b: Any) -> Any:
            seen = pyo.quicksum(segment.weight[o] * y for (o, _), y in b.times.items())
            return b.quotient + seen == t[b.index()]

        sales[k] = {o: reach[k].scale * segment.weight[o] * y for o, y in when(buy, "here").items()}
        earlier = weight

    scale = "L[k] " if segment.reach.is_given else ""

    @block.Expression(block.model().offers, doc=f"purchase[o] = sum_k {scale}v[o] times[k,o,here]")
    def purchase(_: Any, o: str) -> Any:
        return sum(in_stage[o] for in_stage in sales.values() if o in in_stage)

    return sales


def _add_quotient(
    buy: Any, data: Instance, k: int, L: Range, earlier: SeenWeight, weight: SeenWeight
) -> None:
    """s_k, times[o, "before"] = seen[o, k-1] s_k and times[o, "here"] = place[o, k] s_k."""
    model = buy.model()
    seen, place = model.seen, model.show if data.is_plain else model.place

    def span(U: Range, V: Range) -> Range:  # from those of V_{k-1} and V_k
        return Range(L.low / (1 + U.high) / (1 + V.high), L.high / (1 + U.low) / (1 + V.low))

    s = buy.quotient = pyo.Var(
        bounds=span(earlier.overall, weight.overall), doc="s = t[k] / (1 + V[k])"
    )
    choices = []
    for showing, offers in data.rivals(k).items():
        unseen, cases = earlier.without.get(showing, earlier.overall), {}
        for o in offers:
            if o in earlier.given:
                cases[o, "before"] = seen[o, k - 1], span(earlier.given[o], weight.given[o])
            if k in data.offers[o].stages:
                cases[o, "here"] = place[o, k], span(unseen, weight.given[o])
        choices.append(Choice(s, cases, span(unseen, weight.without[showing])))
    linearise(buy, choices)


def when(buy: Any, case: str) -> dict[str, Any]:
    """`buy.times[o, case]` by offer."""
    return {o: y for (o, at), y in buy.times.items() if at == case}
