"""Rows kept term by term, so that a big-M of 1e12 takes no digit from the numbers beside it.

They can be evaluated exactly, and presolved: bound propagation, and coefficient tightening, which
turns b + 1e12 a <= 1e12 into b + a <= 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.rows import tolerance
from seqmodels.programs.backends.program import Program, QuadraticTerm
from seqmodels.programs.mip.matrices import Columns, not_finite
from seqmodels.programs.mip.terms import Terms
from seqmodels.tolerances import SUM_ROUNDING

BIG_M = 1e3  # a coefficient is one from this many times what it needs to be
_ROUNDS = 8  # of bound propagation


class Box(NamedTuple):
    """The range of each column, and whether it is whole."""

    lower: Floats
    upper: Floats
    integer: Bools

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    def fixing(self, columns: Bools, values: Floats) -> "Box":
        lower, upper = (np.where(columns, values, side) for side in (self.lower, self.upper))
        return Box(lower, upper, self.integer)


@dataclass(frozen=True, eq=False)
class WrittenRows:
    """Each row is: sum of coefficient * x[first] * x[second] <= 0, where x[0] is 1.

    The terms are in the order of their rows, and `first` is at least `second`.
    """

    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats
    width: int
    source: Ints  # by row: the number of its constraint, which has two rows if it has two sides
    tolerance: Floats  # by row

    @classmethod
    def of(cls, constraints: Sequence[Terms], columns: Columns) -> "WrittenRows":
        """`columns` gains their variables, and must have a placeholder in its first place."""
        listed: list[tuple[int, int, int, float]] = []
        source: list[int] = []
        bounds = []
        for number, terms in enumerate(constraints):
            body = [(columns.add(x), 0, c) for x, c in terms.linear]
            body += [(columns.add(x), columns.add(y), c) for x, y, c in terms.products]
            low, high = terms.sides()
            if math.isnan(low) or math.isnan(high) or not all(math.isfinite(t[2]) for t in body):
                raise not_finite(f"model.{terms.owner.name}")
            for sign, side, bound in (1.0, terms.upper, high), (-1.0, terms.lower, low):
                if sign * bound < math.inf:
                    constants = [(0, 0, c) for c in (*terms.constants, -side)]
                    listed += [(len(source), i, j, sign * c) for i, j, c in body + constants if c]
                    source.append(number)
                    bounds.append(bound)
        table = np.array(listed, np.float64).reshape(-1, 4)
        row, i, j = table[:, :3].T.astype(np.int64)
        first, second, size = np.maximum(i, j), np.minimum(i, j), len(columns)
        rows = cls(row, first, second, table[:, 3], size, np.array(source, np.int64), np.zeros(0))
        return replace(rows, tolerance=tolerance(np.array(bounds), rows.extremes()[0]))

    @classmethod
    def of_matrix(cls, matrix: sparse.csr_array, upper: Floats) -> "WrittenRows":
        """The rows matrix x <= upper, with nothing in column 0."""
        entries, numbers = matrix.tocoo(), np.arange(len(upper))
        row = np.append(entries.row, numbers)
        order = np.argsort(row, kind="stable")
        first = np.append(entries.col, 0 * numbers)[order]
        coefficient = np.append(entries.data, -upper)[order]
        rows = cls(row[order], first, 0 * first, coefficient, matrix.shape[1], numbers, upper)
        return replace(rows, tolerance=tolerance(upper, rows.extremes()[0]))

    def __len__(self) -> int:
        return len(self.source)

    def only(self, kept: Bools) -> "WrittenRows":
        at = kept[self.row]
        terms = (self.first[at], self.second[at], self.coefficient[at])
        row = (np.cumsum(kept) - 1)[self.row[at]]
        return WrittenRows(row, *terms, self.width, self.source[kept], self.tolerance[kept])

    def touching(self, columns: Bools) -> Bools:
        """Which rows have a term in one of these columns."""
        return self._by_row(columns[self.first] | columns[self.second]) > 0

    @cached_property
    def is_quadratic(self) -> Bools:
        return self._by_row(self.second > 0) > 0

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The coefficients of the linear terms."""
        at = (self.first > 0) & (self.second == 0)
        entries = self.coefficient[at], (self.row[at], self.first[at])
        matrix = sparse.csr_array(entries, shape=(len(self), self.width))
        matrix.eliminate_zeros()
        return matrix

    def extremes(self) -> tuple[Floats, Floats]:
        """By row, the sizes of its smallest and its largest coefficient."""
        entries, products = self.matrix.tocoo(), self.second > 0
        row = np.append(entries.row, self.row[products])
        sizes = np.abs(np.append(entries.data, self.coefficient[products]))
        smallest, largest = np.full(len(self), np.inf), np.zeros(len(self))
        np.minimum.at(smallest, row, sizes)
        np.maximum.at(largest, row, sizes)
        return smallest, largest

    def values(self, x: Floats) -> Floats:
        """The left side of each row."""
        return self._sums(self.coefficient * x[self.first] * x[self.second])

    def magnitudes(self, x: Floats) -> Floats:
        """By row, the sum of the sizes of its terms."""
        return self._by_row(np.abs(self.coefficient * x[self.first] * x[self.second]))

    def given(self, box: Box) -> "WrittenRows":
        """The same with the fixed columns' values put in."""
        factor = np.where(box.free, 1.0, box.lower)
        i, j = (np.where(box.free[column], column, 0) for column in (self.first, self.second))
        coefficient = self.coefficient * factor[self.first] * factor[self.second]
        return replace(
            self, first=np.maximum(i, j), second=np.minimum(i, j), coefficient=coefficient
        )

    def propagated(self, box: Box) -> Box | None:
        """The box with the bounds that the linear rows imply, or None if they cannot hold."""
        rows = self.only(~self.is_quadratic)
        entries, constants = rows.matrix.tocoo(), rows.constants()
        row, column, a = entries.row, entries.col, entries.data
        lower, upper = box.lower.copy(), box.upper.copy()
        for _ in range(_ROUNDS):
            least = a * np.where(a > 0, lower[column], upper[column])
            is_open = np.isinf(least)
            least[is_open] = 0.0
            open_terms = np.bincount(row, is_open, len(rows))
            rounding = SUM_ROUNDING * (np.bincount(row, abs(least), len(rows)) + abs(constants))
            room = rows.tolerance + rounding - constants - np.bincount(row, least, len(rows))
            if (room[open_terms == 0] < 0).any():
                return None
            limit = np.where(open_terms[row] == is_open, (room[row] + least) / a, a * np.inf)
            before = np.append(lower, upper)
            np.minimum.at(upper, column[a > 0], limit[a > 0])
            np.maximum.at(lower, column[a < 0], limit[a < 0])
            lower[box.integer] = np.ceil(lower[box.integer])
            upper[box.integer] = np.floor(upper[box.integer])
            if (lower > upper).any():
                return None
            if np.allclose(before, np.append(lower, upper), rtol=1e-3, atol=0.0):
                break
        return Box(lower, upper, box.integer)

    def program(self, box: Box) -> Program:
        """The rows within the box, with no big-M on an integer that a smaller one can replace."""
        rows = self.given(box)
        matrix, upper = rows.matrix.copy(), -rows.constants()
        entries = matrix.tocoo()
        corner = np.where(entries.data > 0, box.upper[entries.col], box.lower[entries.col])
        most, whole = entries.data * corner, box.integer[entries.col]
        excess = np.bincount(entries.row, most, len(rows)) - upper
        rough = SUM_ROUNDING * np.bincount(entries.row, abs(most), len(rows))
        with np.errstate(invalid="ignore"):  # an open side leaves nothing to tighten
            is_big = whole & (abs(entries.data) > BIG_M * (excess - rough)[entries.row])
        for row in np.unique(entries.row[is_big & ~rows.is_quadratic[entries.row]]):
            at = slice(*matrix.indptr[row : row + 2])
            x = np.eye(1, self.width)[0]
            x[entries.col[at]] = corner[at]
            terms = rows._terms_of(row)
            # One step of an integer away from the worst corner need only take back the excess.
            step = math.fsum(rows.coefficient[terms] * x[rows.first[terms]])
            step = step if step > rows.tolerance[row] else 0.0
            a = np.where(whole[at], np.clip(entries.data[at], -step, step), entries.data[at])
            matrix.data[at], upper[row] = a, math.fsum([*(a * corner[at]), -step])
        matrix.eliminate_zeros()
        quadratic: dict[int, tuple[QuadraticTerm, ...]] = {}
        for row in np.flatnonzero(rows.is_quadratic).tolist():
            at = rows._terms_of(row)
            pairs = sparse.coo_array((rows.coefficient[at], (rows.second[at], rows.first[at])))
            pairs.sum_duplicates()
            merged = zip(pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist(), strict=True)
            quadratic[row] = tuple(QuadraticTerm(*term) for term in merged if term[0])
        is_constant = (np.diff(matrix.indptr) == 0) & ~rows.is_quadratic
        upper[is_constant] = np.where((upper + self.tolerance)[is_constant] < 0, -1.0, 0.0)
        costs, lower = np.zeros(self.width), np.full(len(rows), -np.inf)
        program = Program(costs, matrix, lower, upper, box.lower, box.upper, box.integer)
        return replace(program, quadratic=quadratic)

    def _terms_of(self, row: int) -> slice:
        return slice(*np.searchsorted(self.row, [row, row + 1]))

    def constants(self) -> Floats:
        return self._sums(np.where(self.first == 0, self.coefficient, 0.0))

    def _by_row(self, terms: Floats | Bools) -> Floats:
        return np.bincount(self.row, terms, len(self)).astype(np.float64)

    def _sums(self, terms: Floats) -> Floats:
        """By row, and exact where large terms cancel."""
        sums, sizes = self._by_row(terms), self._by_row(np.abs(terms))
        several = self._by_row(terms != 0) > 2
        for row in np.flatnonzero(several & (SUM_ROUNDING * sizes > self.tolerance)).tolist():
            sums[row] = math.fsum(terms[self._terms_of(row)])
        return sums
