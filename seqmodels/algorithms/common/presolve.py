"""The instance that an exact search works on: some of the products, and their columns.

A product's column is its coefficient in every row, in every stage. Dominance and symmetry compare
whole columns, so they hold whatever the rows are. A search adds what its choice model cares for.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows, Terms

_BLOCK = 256  # products compared at once
_MOST_RIVALS = 2048
_MOST_USES = 8


@dataclass(frozen=True, eq=False)
class Presolved:
    """Arrays are by product kept.

    Two products of one `pattern` may trade places. If the first also `uses` no more, it may take
    the place of the second while that one leaves.
    """

    market: Market
    source: Ints  # the market's index of each product
    required: Bools
    pin: Ints  # the stage, or -1
    needed: Bools  # leaving it out might break a row: it is required, or has a negative coefficient
    pattern: Ints  # equal for products whose columns differ in `uses` alone
    uses: Floats  # by product and row, for some rows that do not care for stages

    @classmethod
    def of(cls, market: Market) -> "Presolved":
        """Every product. Rows on sales are not columns that an exchange could respect."""
        constraints, size = market.constraints, market.size
        assert not constraints.sales, "rules on sales must be priced out first"
        required, pin = np.zeros(size, bool), np.full(size, -1)
        required[list(constraints.required)] = True
        pin[list(constraints.pins)] = list(constraints.pins.values())
        needed, uses, others = required.copy(), [np.zeros((size, 0))], []
        for rows in constraints.side:
            product, coefficient = rows.terms.product, rows.terms.coefficient
            needed[product[coefficient < 0]] = True
            is_dense = len(rows.upper) == 1 and 10 * len(product) >= size
            if is_dense and len(uses) <= _MOST_USES and rows.is_stage_free(market.stages):
                uses.append(np.bincount(product, coefficient, size).astype(float).reshape(size, 1))
            else:
                others.append(rows)
        pattern = _patterns(others, required + pin + 1)
        return cls(market, np.arange(size), required, pin, needed, pattern, np.hstack(uses))

    def take(self, products: Ints | Bools) -> "Presolved":
        """These products, in this order."""
        arrays = {name: part[products] for name, part in self.parts().items() if name != "market"}
        return Presolved(self.market, **arrays)

    def parts(self) -> dict[str, Any]:
        """The fields, for a search that adds some of its own in a subclass."""
        return {field.name: getattr(self, field.name) for field in fields(Presolved)}

    @property
    def constraints(self) -> Constraints:
        return self.market.constraints

    @property
    def size(self) -> int:
        return len(self.source)

    @cached_property
    def revenue(self) -> Floats:
        return self.market.revenue[self.source]

    @cached_property
    def weight(self) -> Floats:
        """By segment, product and showing."""
        return np.array([segment.weight[self.source] for segment in self.market.segments])

    @cached_property
    def most_showings(self) -> int:
        """In any one layout."""
        most = self.constraints.most_showings(self.source)
        return min(most, self.size * self.constraints.max_showings)

    @cached_property
    def allowed(self) -> Bools:
        """By product and stage: False if no room, a pin or a single row rules that showing out."""
        allowed = np.tile(self.constraints.capacity > 0, (self.size, 1))
        if self.constraints.max_showings == 1:
            allowed &= (self.pin[:, None] < 0) | (self.pin[:, None] == np.arange(allowed.shape[1]))
        if self.constraints.side:
            alike = self.constraints.is_stage_free  # then the first stage speaks for all
            product, stage = np.nonzero(np.ones((self.size, 1)) if alike else allowed)
            rows = self.inequalities(product, stage)
            least = np.bincount(rows.row, np.minimum(rows.coefficient, 0.0), len(rows.limit))
            room = rows.limit - least * (self.constraints.max_showings if alike else 1)
            breaks = rows.option[rows.coefficient > np.maximum(0, room)[rows.row]]
            allowed[product[breaks], slice(None) if alike else stage[breaks]] = False
        return allowed

    def inequalities(self, product: Ints, stage: Ints, with_total: bool = False) -> Inequalities:
        """The side rows over these showings of the products kept, and then perhaps the total."""
        constraints, total = self.constraints, []
        if with_total and "total" in constraints.kinds:
            terms = Terms.of(0, self.source, 0, constraints.stages - 1, 1)
            total = [Rows.at_most("total", terms, np.full(1, float(constraints.total)))]
        return Inequalities.of([*constraints.side, *total], self.source[product], stage)

    def layout(self, stages: Iterable[Sequence[int] | Ints]) -> Layout:
        """The market's layout for the kept products of each of the first stages."""
        shown = [tuple(self.source[np.asarray(stage, np.int64)].tolist()) for stage in stages]
        return (*shown, *[()] * (self.market.stages - len(shown)))

    def symmetry(self, traits: Floats) -> Ints:
        """A number shared by the products that have the same column and the same `traits`."""
        table = np.column_stack([self.pattern, self.uses, traits])
        return np.unique(table, axis=0, return_inverse=True)[1].ravel()

    def dominators(self, traits: Floats, enough: int) -> Ints:
        """By product, at least how many others dominate it, counted up to about `enough`.

        A dominator has the same pattern, and no more of any use or of any of the `traits`, a table
        by product in which less is better. Ties go to the earlier product, so exchanging a product
        for a dominator cannot go on for ever. Required products take no part.
        """
        count, products = np.zeros(self.size, np.int64), np.flatnonzero(~self.required)
        if not 0 < enough < _MOST_RIVALS or not len(products):
            return count
        table = np.column_stack([self.pattern, traits, self.uses])[products]
        order = np.lexsort([products, *table.T[::-1]])
        products, table = products[order], table[order]
        # The order settles the first trait, and that a rival's pattern is no higher.
        table = np.column_stack([-table[:, 0], table[:, 2:]])
        standing = np.argsort(np.argsort(table[:, 1:], axis=0), axis=0).max(axis=1, initial=0)
        found, rivals = np.zeros(len(products), np.int64), np.arange(0)
        for start in range(0, len(products), _BLOCK):
            block = np.arange(start, min(start + _BLOCK, len(products)))
            if len(rivals) >= enough:  # the strongest rivals alone settle most products
                beaten = (table[block] >= table[rivals[:enough]].max(axis=0)).all(axis=1)
                found[block[beaten]], block = enough, block[~beaten]
            if len(block):
                rivals = np.append(rivals, block)
                better = rivals < block[:, None]
                for column in table.T:
                    better &= column[rivals] <= column[block, None]
                found[block] = better.sum(axis=1)
                # To stay linear, carry on with the rivals most likely to dominate what is to come.
                rivals = rivals[
                    (found[rivals] < enough) & (table[rivals, 0] == table[block[-1], 0])
                ]
                rivals = rivals[np.argsort(standing[rivals], kind="stable")[: 4 * enough + _BLOCK]]
        count[products] = found
        return count


def _patterns(families: Sequence[Rows], start: Ints) -> Ints:
    """Refine the classes `start` until the products of each have the same terms in these rows."""
    if not families:
        return start
    product = np.concatenate([rows.terms.product for rows in families])
    table = np.concatenate(
        [
            np.column_stack([np.full(len(t.row), number), t.row, t.first, t.last, t.coefficient])
            for number, t in enumerate(rows.terms for rows in families)
        ]
    )
    term = np.zeros(len(product), np.int64)
    for column in table.T:
        values, codes = np.unique(column, return_inverse=True)
        term = np.unique(term * len(values) + codes, return_inverse=True)[1]
    order = np.lexsort((term, product))
    product, term = product[order], term[order]
    place, pattern = np.arange(len(product)) - np.searchsorted(product, product), start.copy()
    for number in range(place.max(initial=-1) + 1):
        own = place == number
        pairs = pattern[product[own]] * len(term) + term[own]
        pattern[product[own]] = pattern.max() + 1 + np.unique(pairs, return_inverse=True)[1]
    return np.unique(pattern, return_inverse=True)[1]
