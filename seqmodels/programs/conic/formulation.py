"""A pricing problem together with its cvxpy program, which a user may extend."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TextIO

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, issparse

from formulations.pricing import pricing_program
from seqmodels.errors import InputError, suggest
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.problem.rows import Rows, tolerance
from seqmodels.programs.algebra import Algebra, Line
from seqmodels.programs.conic.lagrangian import Placed

_OBJECTIVE = (
    "sum_i L[k] (a[i] d[i] - rel_entr(d[i], q[k-1])) + L[1] log(q[1])",
    "- sum_{k>1} L[k] rel_entr(q[k-1], q[k]) + sum_k (L[k] - L[k+1]) entr(q[k])",
)


class Named(NamedTuple):
    """A constraint beyond the balance, with a name for each of its rows."""

    constraint: Any
    names: list[str]
    family: str
    tolerance: Floats | None = None  # of a rule; None for a constraint that a user added


class _Purchases(Mapping[str, Any]):
    """By id, the probability that the product is bought; 0 for one that no customer sees."""

    def __init__(self, ids: tuple[str, ...], placed: Placed, purchase: Any) -> None:
        self._purchase = purchase
        self._at: dict[str, int | None] = dict.fromkeys(ids)
        self._at |= {ids[product]: at for at, product in enumerate(placed.product)}

    def __getitem__(self, product: str) -> Any:
        if product not in self:
            hint = suggest(str(product), self._at)
            raise InputError(f"purchase: no product has the id {product!r}; {hint}")
        return cp.Constant(0.0) if (at := self._at[product]) is None else self._purchase[at]

    def __contains__(self, product: object) -> bool:
        return product in self._at

    def __iter__(self) -> Iterator[str]:
        return iter(self._at)

    def __len__(self) -> int:
        return len(self._at)


class ConvexFormulation:
    """The cvxpy program that prices a fixed layout for impatient customers.

    `objective` is the expected revenue, and `constraints` a list that holds the problem's rules.
    Append convex constraints on `purchase[id]` to it, and pass this to `solve`.
    """

    name = "conic"

    def __init__(self, problem: Problem) -> None:
        self.problem, self.placed = problem, Placed.of(problem.market)
        placed, market = self.placed, problem.market
        if not len(placed.product):
            raise InputError("layout: no customer sees any product, so there is nothing to price")
        self.program = pricing_program(placed.quality, placed.stage, placed.reach)
        self.purchase: Mapping[str, Any] = _Purchases(market.ids, placed, self.program.purchase)
        self.objective = self._objective = cp.Maximize(self.program.value / placed.beta)
        on_sales = [rows for _, rows in market.conditions if rows is not None and rows.on_sales]
        self._rules = [named for rows in on_sales for named in self._sides(rows)]
        self._built = [*self.program.balance, *(rule.constraint for rule in self._rules)]
        self.constraints: list[Any] = list(self._built)

    def _sides(self, rows: Rows) -> Iterator[Named]:
        """The layout is fixed, so terms on showings are constants."""
        market, placed, count = self.problem.market, self.placed, len(rows.upper)
        assert market.pricing is not None and market.pricing.layout is not None
        shown = market.showings([market.pricing.layout])
        row, _, value, on_sales = rows.over(shown.product, shown.stage)
        constant = np.bincount(row, value * ~on_sales, count)
        row, at, value, on_sales = rows.over(placed.product, placed.stages[placed.stage])
        matrix = csr_array((value * on_sales, (row, at)), (count, len(placed.product)))
        smallest = np.zeros(count) if rows.is_exact else rows.smallest()
        for bound in (rows.upper, rows.lower):
            if len(kept := np.flatnonzero(np.isfinite(bound))):
                body, side = matrix[kept] @ self.program.purchase, (bound - constant)[kept]
                labels = map(rows.label, kept.tolist())
                yield Named(
                    body <= side if bound is rows.upper else body >= side,
                    [f"{rows.name}[{label}]" if label else rows.name for label in labels],
                    rows.name,
                    tolerance(bound, smallest)[kept],
                )

    def named(self) -> list[Named]:
        """The rules, then what was added. Any other change is refused, as is what is not convex."""
        built, present = set(map(id, self._built)), set(map(id, self.constraints))
        if self.objective is not self._objective or not built <= present:
            raise InputError(
                "the program's objective or one of its own constraints was replaced, but solve "
                "maximises expected revenue; call formulate again, and append to its constraints"
            )
        found = list(self._rules)
        for number, added in enumerate(self.constraints):
            if id(added) not in built:
                built.add(id(added))
                name = getattr(added, "label", None) or f"constraints[{number}]"
                self._check(added, name)
                names = [f"{name}[{row}]" for row in range(added.size)]
                found.append(Named(added, names if added.size > 1 else [name], name))
        return found

    def _check(self, added: Any, name: str) -> None:
        if not isinstance(added, cp.Constraint):
            fault = f"is a {type(added).__name__}; append one like purchase[id] <= 0.05"
        elif not added.is_dcp():
            fault = "is not convex by cvxpy's rules; write it as convex <= concave"
        elif any(v.attributes["boolean"] or v.attributes["integer"] for v in added.variables()):
            fault = "has a whole-number variable; list price_levels, and add it to the MIP"
        elif any(parameter.value is None for parameter in added.parameters()):
            fault = "has a parameter with no value; give it one"
        elif any(v.name() == "buys" and v is not self.program.buys for v in added.variables()):
            fault = "is on the purchases of another formulation; write it on this one's"
        else:
            return
        raise InputError(f"{name} {fault}")

    def algebra(self) -> Algebra:
        """One line for each family of variables and rows."""
        size, stages = len(self.placed.product), len(self.placed.reach)
        rows = [Line(stages + 1, "balance", "q[k] = q[k-1] - sum_{i in k} d[i], q[0] = 1")]
        for rule in self._rules:
            sign = ">=" if rule.constraint.args[0].is_constant() else "<="
            text = f"sum_i c[i] purchase[i] {sign} bound"
            rows.append(Line(len(rule.names), rule.family, text))
        for number, added in enumerate(self.constraints):
            if all(added is not own for own in self._built):
                name = getattr(added, "label", None) or f"constraints[{number}]"
                rows.append(Line(getattr(added, "size", 1), name, self._text(added)))
        variables = [
            Line(size, "buys", "d[i] = purchase[i] / L[k]"),
            Line(stages + 1, "no_purchase", "q[k]"),
        ]
        goal = [Line(1, "beta * revenue", _OBJECTIVE[0]), Line(0, "", _OBJECTIVE[1])]
        sections = {"maximise": goal, "variables": variables, "constraints": rows}
        return Algebra(f"conic formulation of {self.problem!r}", sections)

    def _text(self, constraint: Any) -> str:
        """cvxpy's own words, with each purchase under its product's id."""
        ids, vector = self.problem.market.ids, str(self.program.purchase[0]).removesuffix("0]")
        first, *pieces = str(constraint).split(vector)
        for at, _, rest in (piece.partition("]") for piece in pieces):
            first += f"purchase[{ids[self.placed.product[int(at)]] if at.isdigit() else at}]{rest}"
        return first

    def parts(self) -> dict[str, dict[str, int]]:
        """How many `variables`, `constraints` and `cuts` there are under each name."""
        found = {kind: Counter[str]() for kind in ("variables", "constraints", "cuts")}
        for kind, counts in found.items():
            for size, name, _ in self.algebra().sections.get(kind, ()):
                counts[name] += size
        return {kind: dict(counts) for kind, counts in found.items()}

    def pprint(self, ostream: TextIO) -> None:
        """Write the whole program, with every number in it."""
        program = cp.Problem(self.objective, self.constraints)
        print(program, file=ostream)
        for leaf in (*program.constants(), *program.parameters()):
            value = leaf.value.todok().items() if issparse(leaf.value) else np.ravel(leaf.value)
            print(*value, file=ostream)

    def __repr__(self) -> str:
        return self.algebra().text()

    def _repr_latex_(self) -> str:
        return self.algebra().latex()


def convex_formulation(problem: Problem, *, is_named: bool) -> ConvexFormulation:
    """The program of a problem with free prices, if it has one and no MIP was asked for."""
    market, pricing = problem.market, problem.market.pricing
    assert pricing is not None
    if is_named:
        fault = "a MIP needs fixed prices or a list of them"
    elif market.structure != "impatient" or pricing.layout is None:
        fault = "free prices have a convex program only for impatient customers and a fixed layout"
    elif pricing.differences:
        fault = f"with {pricing.differences[0]} the program need not be concave"
    else:
        return ConvexFormulation(problem)
    raise InputError(f"{fault}; add price_levels for a MIP, or solve the problem with auto")
