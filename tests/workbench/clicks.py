"""A cascade of independent clicks, which the package lacks, with a MIP and a DP of its own."""

import numpy as np
import pyomo.environ as pyo

import seqmodels as sm
from formulations.blocks import Unsupported, layout_model


def products(count, seed=0):
    rng = np.random.default_rng(seed)
    draws = rng.uniform([1, 0.05, 0.4], [10, 0.5, 1], (count, 3)).round(2).tolist()
    return [{"id": f"p{i}", "revenue": r, "buy": b, "stay": s} for i, (r, b, s) in enumerate(draws)]


def problem(count=6, slots=3, **parts):
    return sm.Problem(products(count), sm.CustomModel(probabilities, slots=slots), **parts)


def probabilities(products, stages):
    sold, arriving, buy, stay = {}, 1.0, products["buy"], products["stay"]
    for i in (i for stage in stages for i in stage):
        sold[i] = arriving * buy[i]
        arriving *= (1 - buy[i]) * stay[i]
    return sold


def flow(data, leak=1.0):
    buy, stay, m = data.columns["buy"], data.columns["stay"], layout_model(data)
    m.meet = pyo.Var(m.products, m.stages, bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    arriving = 1
    for k in data.stages:
        for i in data.products:
            m.rows.add(m.meet[i, k] <= m.show[i, k])
            m.rows.add(m.meet[i, k] >= arriving + m.show[i, k] - 1)
        m.rows.add(sum(m.meet[:, k]) <= arriving)
        arriving = sum(leak * (1 - buy[i]) * stay[i] * m.meet[i, k] for i in data.products)
    m.purchase = pyo.Expression(m.products, rule=lambda m, i: buy[i] * sum(m.meet[i, :]))
    earned = sum(data.offers[i].revenue * m.purchase[i] for i in data.products)
    m.revenue = pyo.Objective(expr=earned, sense=pyo.maximize)
    return m


def leaky(data):
    return flow(data, leak=0.9)


def dp(problem, by="index"):
    if problem.limits != sm.Limits() or problem.rules:
        raise Unsupported("it takes no limits")
    table = problem.products.eval("gain = revenue * buy").eval("on = (1 - buy) * stay")
    best = [(0.0, [])] * (problem.model.slots + 1)
    for p in table.assign(index=table.gain / (1 - table.on)).sort_values(by).itertuples():
        first = [(p.gain + p.on * value, [[p.id], *rest]) for value, rest in best]
        best = [best[0], *map(max, best[1:], first)]
    return {"stages": best[-1][1], "revenue": best[-1][0], "status": "optimal"}


def by_revenue(problem):
    """The same recursion in the wrong order."""
    return dp(problem, by="revenue")
