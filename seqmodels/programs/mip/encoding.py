"""Layouts as values of a program's binary columns, and back."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formulations.data import Instance
from seqmodels.problem.arrays import Layout
from seqmodels.programs.backends.program import Floats, Program
from seqmodels.programs.mip.formulation import Formulation
from seqmodels.programs.mip.matrices import Compiled


class Decision(NamedTuple):
    """A layout, with a price for each product where prices are decided."""

    layout: Layout
    prices: Floats | None


class _Placement(NamedTuple):
    stage: int
    position: int
    product: int
    showing: int
    price: float | None


class Encoding:
    """One column for each offer and stage. Their values settle everything else."""

    def __init__(self, formulation: Formulation, compiled: Compiled) -> None:
        self._market = formulation.problem.market
        placements = _placements(formulation.data)
        place = formulation.model.place
        self._placements = list(placements.values())
        self.columns = np.array(
            [compiled.column_of[id(place[key])] for key in placements], np.int64
        )

    def decode(self, values: Floats) -> Decision:
        """The decision that a solution stands for."""
        market = self._market
        used = sorted(self._placements[at] for at in np.flatnonzero(values[self.columns] > 0.5))
        stages: list[list[int]] = [[] for _ in range(market.stages)]
        prices = np.zeros(market.size)
        for placement in used:
            stages[placement.stage].append(placement.product)
            prices[placement.product] = placement.price or 0.0
        layout = tuple(map(tuple, stages))
        if market.pricing is None:
            return Decision(layout, None)
        return Decision(market.pricing.layout or layout, prices)

    def encode(self, decision: Decision) -> Floats:
        """The value of each of `columns`."""
        times: Counter[int] = Counter()
        used = set()
        for k, stage in enumerate(decision.layout):
            times.update(stage)
            for position, product in enumerate(stage, 1):
                price = None if decision.prices is None else float(decision.prices[product])
                spot = position if self._market.constraints.ordered else 0
                used.add(_Placement(k, spot, product, times[product], price))
        return np.array([placement in used for placement in self._placements], np.float64)

    def fixed(self, program: Program, decision: Decision) -> Program:
        """The program with only this decision left, if it was allowed."""
        chosen, lower, upper = self.encode(decision), program.lower.copy(), program.upper.copy()
        lower[self.columns] = np.maximum(lower[self.columns], chosen)
        upper[self.columns] = np.minimum(upper[self.columns], chosen)
        return replace(program, lower=lower, upper=upper)

    def agreement(self, program: Program, decision: Decision) -> Floats:
        """Coefficients of a sum that is highest for this decision, and 1 less for each change."""
        coefficients = np.zeros(len(program.lower))
        coefficients[self.columns] = 2 * self.encode(decision) - 1
        return coefficients

    def excluding(self, program: Program, *decisions: Decision) -> Program:
        """The program with every decision but these."""
        rows = np.array([self.agreement(program, decision) for decision in decisions])
        most = (rows > 0).sum(axis=-1).astype(float) - 1
        return program.with_rows(rows, most) if decisions else program


def _placements(data: Instance) -> dict[tuple[str, int], _Placement]:
    index = {product: number for number, product in enumerate(data.products)}
    return {
        (name, k): _Placement(k - 1, o.position or 0, index[o.product], o.showing, o.price)
        for name, o in data.offers.items()
        for k in o.stages
    }
