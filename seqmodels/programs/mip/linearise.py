"""Quadratic rows for a linear solver: a column for each product, under McCormick's rows."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.stage_sums import Form, Product
from seqmodels.programs.backends.program import Program


def matrix_of(forms: list[Form], width: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, forms)])
    columns = np.fromiter((column for form in forms for column in form), np.int64)
    values = np.fromiter((value for form in forms for value in form.values()), np.float64)
    return sparse.csr_array((values, columns, starts), shape=(len(forms), width))


def linearised(program: Program) -> tuple[Program, bool]:
    """A relaxation, and whether it is exact, as it is if each product is of a binary and a
    bounded variable. The new columns and rows come last."""
    if not program.quadratic:
        return program, True
    width = len(program.lower)
    pairs = dict.fromkeys(term[:2] for terms in program.quadratic.values() for term in terms)
    column = {pair: width + number for number, pair in enumerate(pairs)}
    terms = [program.quadratic.get(row, ()) for row in range(len(program.row_lower))]
    products = [{column[i, j] - width: c for i, j, c in row} for row in terms]
    # In a form, column 0 is the constant, so there the others count from 1.
    lower, upper = np.append(1.0, program.lower), np.append(1.0, program.upper)
    defined = {z + 1: Product(i + 1, j + 1) for (i, j), z in column.items()}
    spans = np.array([each.span(lower, upper) for each in defined.values()]).reshape(-1, 2)
    forms = [form for z, each in defined.items() for form in each.envelope(z, lower, upper)]
    envelopes = matrix_of(forms, 1 + width + len(column))
    extended = replace(
        program,
        objective=np.append(program.objective, np.zeros(len(column))),
        matrix=sparse.hstack([program.matrix, matrix_of(products, len(column))], format="csr"),
        lower=np.append(program.lower, spans[:, 0]),
        upper=np.append(program.upper, spans[:, 1]),
        integer=np.append(program.is_integer, [program.is_integer[[i, j]].all() for i, j in pairs]),
        quadratic={},
    ).with_rows(envelopes[:, 1:], -envelopes[:, [0]].toarray()[:, 0])
    extended.matrix.eliminate_zeros()
    widths = program.upper - program.lower
    is_binary = (widths == 0) | (program.is_integer & (widths == 1))
    is_exact = all(
        (is_binary[i] or is_binary[j]) and math.isfinite(widths[i] + widths[j]) for i, j in pairs
    )
    return extended, is_exact
