"""A user's model as a linear program, with the choice model in stage sums around one layout."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.stage_sums import Curve, Form, Product, StageSums, Sum, added, scaled
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Program
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.linearise import matrix_of
from seqmodels.programs.mip.written import Box
from seqmodels.programs.stage_sums.model_rows import ModelRows

_MOST_SALES = 40  # sums of probabilities; rows with further ones are left out


class StageProgram:
    """Its columns are the given ones of `ModelRows`, and then those that the stage sums define.

    `kept` are the rows of the model that it has, which come first. `box` is as wide as the
    definitions allow, and `stage_sums` are the sums that the products and curves work on.
    """

    def __init__(self, rows: ModelRows, reference: Decision) -> None:
        self._rows, model, own = rows, rows.program, rows.own
        sums = StageSums(own.formulation.data, own.placements.keys, rows.point(reference))
        self._sums, self._sales = sums, dict[bytes, Form]()
        objective = self._in_sales(model.objective) or {}
        sales: list[Form | None] = [{} for _ in model.row_upper]
        for row in np.flatnonzero(abs(model.matrix) @ rows.is_sales):
            sales[row] = self._in_sales(model.matrix[[row]].toarray()[0])
        self.reference, self._defined = sums.reference, [*enumerate(sums.definitions, sums.given)]
        width, atoms = len(self.reference), rows.in_given.copy()
        atoms.resize((atoms.shape[0], width))
        self.kept = np.flatnonzero([form is not None for form in sales])
        body = model.matrix[self.kept] @ atoms
        body += matrix_of([form for form in sales if form is not None], width)
        defining = [d.form | {z: -1.0} for z, d in self._defined if isinstance(d, Sum)]
        matrix = sparse.vstack([body, atoms[rows.bounded], matrix_of(defining, width)], "csr")
        matrix.eliminate_zeros()
        zeros, more = np.zeros(len(defining)), width - sums.given
        lower = np.concatenate([model.row_lower[self.kept], model.lower[rows.bounded], zeros])
        upper = np.concatenate([model.row_upper[self.kept], model.upper[rows.bounded], zeros])
        padded = zip(rows.given_box, (-np.inf, np.inf, False), strict=True)
        self.box = self.spread(Box(*(np.append(part, [pad] * more) for part, pad in padded)))
        costs = model.objective @ atoms + matrix_of([objective], width).toarray()[0]
        self.linear = Program(costs, matrix, lower, upper, *self.box)
        self._nonlinear = [(z, d) for z, d in self._defined if not isinstance(d, Sum)]
        self.curved = [d.a for _, d in self._nonlinear if isinstance(d, Curve)]
        factors = {a for _, d in self._nonlinear if isinstance(d, Product) for a in d}
        operands = factors.union(self.curved)
        self.stage_sums = [z for z, d in self._defined if isinstance(d, Sum) and z in operands]

    def _in_sales(self, coefficients: Floats) -> Form | None:
        """The terms in probabilities. Multiples of one sum share their columns."""
        coefficients = coefficients * self._rows.is_sales
        atoms = np.flatnonzero(coefficients)
        if not len(atoms):
            return {}
        factor = coefficients[np.abs(coefficients).argmax()]
        key = (coefficients / factor + 0.0).tobytes()
        if key not in self._sales:
            if len(self._sales) > _MOST_SALES:
                return None
            model, data = self._rows.own.formulation.model, self._sums.data
            of = {id(self._rows.atoms[j]): coefficients[j] / factor for j in atoms}
            forms = []
            for number, segment in enumerate(data.segments):
                by_offer = {
                    name: of.get(id(model.segment[number + 1].purchase[name]), 0.0)
                    + segment.share * of.get(id(model.purchase[offer.product]), 0.0)
                    for name, offer in data.offers.items()
                }
                forms.append(self._sums.sales(number, by_offer.__getitem__))
            self._sales[key] = added(*forms)
        return scaled(self._sales[key], factor)

    def spread(self, box: Box) -> Box:
        """The box with what each column's operands imply for it."""
        lower, upper = box.lower.copy(), box.upper.copy()
        for z, definition in self._defined:
            low, high = definition.span(lower, upper)
            lower[z], upper[z] = sorted((max(lower[z], low), min(upper[z], high)))
        return Box(lower, upper, box.integer)

    def relaxation(self, box: Box) -> Program:
        """It allows every solution in the box. The rows after those of `linear` are envelopes."""
        lower, upper, _ = box
        return self._with([f for z, d in self._nonlinear for f in d.envelope(z, lower, upper)], box)

    def linearisation(self, radius: float) -> Program:
        """Each product replaced by its tangent plane at the reference, within a trust region."""
        at, (lower, upper, integer), curved = self.reference, self.box, self.curved
        lower, upper, step = lower.copy(), upper.copy(), radius * np.maximum(1.0, at[curved])
        lower[curved] = np.maximum(lower[curved], at[curved] - step)
        upper[curved] = np.minimum(upper[curved], at[curved] + step)
        box, forms = self.spread(Box(lower, upper, integer)), []
        for z, d in self._nonlinear:
            if isinstance(d, Product):
                forms += [plane := d.plane(z, at[d.a], at[d.b]), scaled(plane, -1.0)]
            else:
                forms += d.envelope(z, box.lower, box.upper)
        return self._with(forms, box)

    def _with(self, forms: list[Form], box: Box) -> Program:
        program = self.linear.with_rows(matrix_of(forms, len(box.lower)), np.zeros(len(forms)))
        return replace(program, lower=box.lower, upper=box.upper)
