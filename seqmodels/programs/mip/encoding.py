"""Layouts as values of a program's binary columns, and back."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from formulations.data import Instance
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.programs.backends.program import Program

Key: TypeAlias = tuple[str, int]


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


class Placements:
    """Decisions as the indices (offer, stage) of `model.place` that are 1, and back."""

    def __init__(self, market: Market, data: Instance) -> None:
        index = {product: number for number, product in enumerate(data.products)}
        self._market = market
        self._of_key = {
            (name, k): _Placement(k - 1, o.position or 0, index[o.product], o.showing, o.price)
            for name, o in data.offers.items()
            for k in o.stages
        }
        self._key_of = {placement: key for key, placement in self._of_key.items()}
        self.keys = list(self._of_key)

    def used(self, decision: Decision) -> list[Key | None]:
        """The index of each showing in turn, or None if the model has no such offer."""
        times: Counter[int] = Counter()
        keys = []
        for k, stage in enumerate(decision.layout):
            times.update(stage)
            for position, product in enumerate(stage, 1):
                price = None if decision.prices is None else float(decision.prices[product])
                spot = position if self._market.constraints.ordered else 0
                keys.append(self._key_of.get(_Placement(k, spot, product, times[product], price)))
        return keys

    def decision(self, used: Iterable[Key]) -> Decision:
        market = self._market
        stages: list[list[int]] = [[] for _ in range(market.stages)]
        prices = np.zeros(market.size)
        for placement in sorted(self._of_key[key] for key in used):
            stages[placement.stage].append(placement.product)
            prices[placement.product] = placement.price or 0.0
        layout = tuple(map(tuple, stages))
        if market.pricing is None:
            return Decision(layout, None)
        return Decision(market.pricing.layout or layout, prices)


class Encoding:
    """One column for each offer and stage. Their values settle everything else."""

    def __init__(self, placements: Placements, model: Any, columns: Mapping[int, int]) -> None:
        self._placements, place = placements, model.place
        self.columns = np.array([columns[id(place[key])] for key in placements.keys], np.int64)

    def decode(self, values: Floats) -> Decision:
        """The decision that a solution stands for."""
        keys = self._placements.keys
        return self._placements.decision(
            keys[j] for j in np.flatnonzero(values[self.columns] > 0.5)
        )

    def encode(self, decision: Decision) -> Floats:
        """The value of each of `columns`."""
        used = set(self._placements.used(decision))
        return np.array([key in used for key in self._placements.keys], np.float64)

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
