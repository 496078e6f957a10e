"""A user's Pyomo constraints as rows over showings, which every search can take."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.rows import Rows, Terms
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.mip.written import Box

_MOST_NAMED = 64  # entries of a list, or fixings, that each get a name; more share one
_EXACT_RANGE = 1e6  # a row of wider coefficients is tightened before its terms are added up
_WIDEST_RANGE = 1e9  # if it is then still wider, adding them up may have lost the small ones


class Lowered(NamedTuple):
    families: list[Rows]
    is_complete: bool  # they say all that the user's rows do


class _Row(NamedTuple):
    part: Any  # the constraint, or the variable whose bounds these are
    cells: Ints  # product * stages + stage, rising
    coefficients: Floats
    sales: sparse.csr_array  # one row, by product
    lower: float
    upper: float


class Showings:
    """The variables of the layout as sums of placements, and the showing that each placement is.

    A showing with no offer has a placement here all the same, so that a sum over all stages
    stays one.
    """

    def __init__(self, own: OwnRows, parts: list[Any]) -> None:
        data, model = own.formulation.data, own.formulation.model
        number, stages = {i: n for n, i in enumerate(data.products)}, len(data.stages)
        keys, self.stages = own.placements.keys, stages
        cells = [number[data.offers[o].product] * stages + k - 1 for o, k in keys]
        self.cell = np.append(cells, np.setdiff1d(np.arange(len(number) * stages), cells))
        self.cell = self.cell.astype(np.int64)
        place, of_cell = {key: at for at, key in enumerate(keys)}, defaultdict(list)
        for at, cell in enumerate(self.cell.tolist()):
            of_cell[cell].append(at)

        def placements(component: Any, index: Any) -> list[int]:
            if component is model.show:
                return of_cell[number[index[0]] * stages + index[1] - 1]
            if component is model.seen and data.is_plain:
                return [of_cell[number[index[0]] * stages + k][0] for k in range(index[1])]
            if component is model.seen:
                earlier = ((index[0], k + 1) for k in range(index[1]))
                return [place[key] for key in earlier if key in place]
            return [place[index]]

        pairs, sales = [], []
        self.is_layout = np.zeros(len(parts), bool)
        for j, part in enumerate(parts[1:], 1):
            whole = part.parent_component()
            if whole is model.purchase:
                sales.append((j, number[part.index()]))
            elif any(whole is layout for layout in (model.show, model.place, model.seen)):
                self.is_layout[j] = True
                pairs += [(j, at) for at in placements(whole, part.index())]
        self.of_column = _incidence(pairs, (len(parts), len(self.cell)))
        self.sales_of_column = _incidence(sales, (len(parts), len(number)))
        self.is_known = self.is_layout | (self.sales_of_column.sum(axis=1) > 0)


def _incidence(pairs: list[tuple[int, int]], shape: tuple[int, int]) -> sparse.csr_array:
    where = np.array(pairs, np.int64).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs)), tuple(where)), shape=shape)


def lowered(own: OwnRows) -> Lowered:
    """The constraints that are linear in the layout and `purchase`, named as in the model."""
    showings = Showings(own, own.columns.variables)
    found = list(_rows(own, showings))
    by_name: dict[tuple[str, bool], list[_Row]] = defaultdict(list)
    sizes: dict[int, int] = defaultdict(int)
    for row in filter(None, found):
        sizes[id(row.part.parent_component())] += 1
    for row in filter(None, found):
        whole = row.part.parent_component()
        is_list = whole.ctype is pyo.Var or isinstance(whole, pyo.ConstraintList)
        named = row.part if is_list and sizes[id(whole)] <= _MOST_NAMED else whole
        by_name[named.name, bool(row.sales.nnz)].append(row)
    families = [_family(name, rows, showings.stages) for (name, _), rows in by_name.items()]
    return Lowered(families, None not in found and not own.needs_model)


def _rows(own: OwnRows, showings: Showings) -> Iterator[_Row | None]:
    """Each of the user's constraints and bounds, or None where it is no row over showings."""
    is_layout, box = showings.is_layout, own.box
    open_box = Box(
        np.where(is_layout, 0, box.lower), np.where(is_layout, 1, box.upper), box.integer
    )
    written = own.rows.only(own.rows.source < own.written).given(open_box)
    is_other: Bools = written.touching(~showings.is_known & open_box.free) | written.is_quadratic
    smallest, largest = written.extremes()
    is_wide = largest > _EXACT_RANGE * smallest
    tight = written.program(open_box) if is_wide.any() else None
    limit = -written.constants()
    for source in np.unique(written.source).tolist():
        terms, at = (
            own.terms[source],
            np.arange(*np.searchsorted(written.source, [source, source + 1])),
        )
        if is_other[at[0]]:
            yield None
        elif tight is not None and is_wide[at[0]]:
            for r in at:
                row = _row(terms.owner, tight.matrix[[r]], -np.inf, tight.row_upper[r], showings)
                sizes = np.abs(tight.matrix[[r]].data)
                is_lossy = sizes.max(initial=0.0) > _WIDEST_RANGE * sizes.min(initial=np.inf)
                yield None if is_lossy else row
        elif terms.sides()[1] == np.inf:
            yield _row(terms.owner, -written.matrix[at[:1]], -limit[at[0]], np.inf, showings)
        else:
            lower = -limit[at[1]] if len(at) > 1 else -np.inf
            yield _row(terms.owner, written.matrix[at[:1]], lower, limit[at[0]], showings)
    for j in np.flatnonzero(is_layout & ((box.lower > 0) | (box.upper < 1))).tolist():
        lower = box.lower[j] if box.lower[j] > 0 else -np.inf
        upper = box.upper[j] if box.upper[j] < 1 else np.inf
        alone = _incidence([(0, j)], (1, written.width))
        yield _row(own.columns.variables[j], alone, lower, upper, showings)


def _row(
    part: Any, body: sparse.csr_array, lower: float, upper: float, showings: Showings
) -> _Row | None:
    """None if it tells the positions, repeats or prices of one showing apart."""
    by_placement = (body @ showings.of_column).toarray()[0]
    by_cell = np.zeros(showings.cell.max() + 1)
    by_cell[showings.cell] = by_placement
    if (by_cell[showings.cell] != by_placement).any():
        return None
    cells = np.flatnonzero(by_cell)
    return _Row(part, cells, by_cell[cells], body @ showings.sales_of_column, lower, upper)


def over_showings(body: sparse.csr_array, upper: float, showings: Showings) -> list[Rows]:
    """The row body <= upper, if it is one over showings."""
    row, stages = _row(None, body, -np.inf, upper, showings), showings.stages
    if row is None or not showings.is_known[body.indices].all():
        return []
    return [_family("implied by own variables", [row], stages)]


def _family(name: str, rows: list[_Row], stages: int) -> Rows:
    groups = _by_stage(rows, stages)
    if groups is None:
        parts = [part for number, row in enumerate(rows) for part in _terms(number, row, stages)]
        labels = [_label(row.part) if len(rows) > 1 else "" for row in rows]
        counted = None
    else:
        counted = np.array([row.cells[0] % stages for row in groups[0]])
        rows = [row for group in groups for row in group]
        parts = [
            Terms.of(number, first.cells // stages, counted[0], counted[-1], first.coefficients)
            for number, (first, *_) in enumerate(groups)
        ]
        labels = [_label(group[0].part, without=counted[0] + 1) for group in groups]
    terms = Terms._make(np.concatenate(field) for field in zip(*parts, strict=True))
    lower, upper = np.array([(row.lower, row.upper) for row in rows], np.float64).T
    return Rows(name, terms, lower, upper, labels, counted)


def _terms(number: int, row: _Row, stages: int) -> Iterator[Terms]:
    """A run of stages with one coefficient is one term."""
    product, stage = np.divmod(row.cells, stages)
    continues = (np.diff(row.cells) == 1) & (np.diff(row.coefficients) == 0) & (stage[1:] > 0)
    first = np.flatnonzero(np.append(True, ~continues)[: len(stage)])
    last = np.flatnonzero(np.append(~continues, True)[: len(stage)])
    yield Terms.of(number, product[first], stage[first], stage[last], row.coefficients[first])
    yield Terms.of(number, row.sales.indices, 0, stages - 1, row.sales.data, True)


def _by_stage(rows: list[_Row], stages: int) -> list[list[_Row]] | None:
    """If the rows are the same few sums, each taken in every one of a run of stages: those."""
    groups: dict[tuple[bytes, bytes], list[_Row]] = defaultdict(list)
    for row in rows:
        if row.sales.nnz or len(set(row.cells % stages)) != 1:
            return None
        groups[(row.cells // stages).tobytes(), row.coefficients.tobytes()].append(row)
    ordered = [sorted(group, key=lambda row: row.cells[0]) for group in groups.values()]
    runs = {tuple(row.cells[0] % stages for row in group) for group in ordered}
    run = runs.pop()
    return ordered if not runs and len(run) > 1 and (np.diff(run) == 1).all() else None


def _label(part: Any, without: Any = None) -> str:
    index = part.index()
    keys = list(index) if isinstance(index, tuple) else [] if index is None else [index]
    if without in keys:
        del keys[len(keys) - 1 - keys[::-1].index(without)]
    return ",".join(map(str, keys))
