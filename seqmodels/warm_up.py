"""Compiles or loads every kernel, so that no timed solve pays for it."""

from contextlib import suppress
from typing import Any

import numpy as np

from seqmodels.algorithms.common.light_kernels import Budget
from seqmodels.algorithms.exact.cascade import solver as cascade
from seqmodels.algorithms.exact.logits.warm import load_kernels
from seqmodels.algorithms.exact.revenue_ordered import best_layout
from seqmodels.errors import InputError
from seqmodels.methods import find
from seqmodels.methods.auto import plan, solve_restated
from seqmodels.problem.limits import Limits
from seqmodels.problem.models import Cascade, Exposure, Framing, Impatient, Mixture, Segment
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_FIRST_SOLVER_ORDER = 90  # steps from here on call a solver and compile nothing
_UNCOMPILED = ("enumerate", "subsets", "grid-bound")


def warm_up(model: str | None = None) -> None:
    """Run each step of `auto` on small synthetic problems: of one model, or of all."""
    Budget.seconds = 0.0
    if model in (None, "impatient"):
        best_layout(np.arange(1.0, 2001), np.ones(2000), np.ones(2))
    if model in (None, "framing", "mixture"):
        load_kernels()
    for problem, *named in _samples():
        if model in (None, problem.model.name):
            steps = [
                (row, turn.run) for row, turn in plan(problem) if turn.order < _FIRST_SOLVER_ORDER
            ]
            for row, run in [*steps, *((find(name, problem), None) for name in named)]:
                search = Search(problem.market, time_limit=120, gap=1e-4)
                if problem.pricing is None:
                    search.offer(((),) * problem.market.stages)
                if row.name not in _UNCOMPILED:
                    with suppress(InputError):
                        row(problem, search, {}, run, solve_restated)
            if problem.model.name == "cascade" and problem.pricing is None:
                cascade.record(search, 0.1)  # for a kernel that so small a search never calls


def _samples() -> list[tuple[Any, ...]]:
    """Each problem, and then the methods that it is for beside those of `auto`."""
    rng = np.random.default_rng(0)
    columns = ("revenue", "weight", "other", "space", "effort", "continuation", "utility")
    table = {"id": range(9), **{column: rng.uniform(0.1, 1, 9) for column in columns}}
    reach, two = (1.0, 0.7, 0.4), Limits(per_stage=2)
    segments = tuple(
        Segment(share=0.5, model="impatient", reach=(1.0,), weight_column=column)
        for column in ("weight", "other")
    )
    patience: Any = {"distribution": "exponential", "mean": 3}
    pricing = Pricing(price_sensitivity=1)
    capped = Pricing(price_sensitivity=1, layout=(("0", "1"),), max_price=1.5)
    alike = Mixture(segments=(Segment(share=0.5, model="impatient", reach=(1.0,)),) * 2)
    by_product = Pricing(price_sensitivity="effort")
    factors = ((1.0, 0.8), (0.9, 0.5), (0.7, 0.6))
    return [
        (Problem(table, Impatient(reach=reach), two),),
        (Problem(table, Impatient(reach=reach), Limits(space=2)), "space-fptas", "space-bound"),
        (Problem(table, Impatient(reach=reach), Limits(total=3)), "count-exact"),
        (Problem(table, Framing(reach=reach), two), "nest"),
        (Problem(table, Framing(reach=reach, position_factors=factors)), "nest", "nest+"),
        (Problem(table, Cascade(slots=4)),),
        (Problem(table, Exposure(stages=3, max_exposures=2, patience=patience, decay=0.5), two),),
        (Problem(table, Mixture(segments=segments)),),
        (Problem(table, Impatient(reach=reach), pricing=pricing),),
        (Problem(table, Framing(reach=reach), two, pricing=pricing),),
        (Problem(table, Cascade(slots=3), pricing=pricing),),
        (Problem(table, Framing(reach=reach[:2]), two, pricing=by_product),),
        (Problem(table, Impatient(reach=reach), pricing=capped),),
        (Problem(table, alike, pricing=capped),),
    ]
