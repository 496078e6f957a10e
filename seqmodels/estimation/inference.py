"""From a maximum to a fitted model: estimates in the columns' own units, with their errors."""

from collections.abc import Sequence

import numpy as np

from seqmodels.errors import InputError
from seqmodels.estimation.cautions import confounding_notes, row_notes, stage_notes
from seqmodels.estimation.design import Terms
from seqmodels.estimation.diagnosis import name_terms
from seqmodels.estimation.estimates import HeldOut, constant_notes
from seqmodels.estimation.families import Family
from seqmodels.estimation.features import CONSTANT, Missing
from seqmodels.estimation.fitted import FittedModel
from seqmodels.estimation.sample import Estimate, Sample
from seqmodels.problem.arrays import Floats


def fitted_model(
    sample: Sample,
    family: Family,
    page_size: int | None,
    estimate: Estimate,
    held_out: HeldOut | None,
    missing: Missing,
    penalty: float,
    notes: Sequence[str],
) -> FittedModel:
    log, likelihood, width = sample.log, estimate.likelihood, estimate.likelihood.width
    covariance, flat = estimate.maximum.covariance()
    _refuse_undetermined(sample, family, estimate, flat)
    own, rest = np.s_[:width, :width], np.s_[width:, width:]
    coefficients, errors = _own_units(
        sample.utility, estimate.utility, covariance[own], flat[:width]
    )
    continuation, continuation_errors = (
        _own_units(sample.continuation, estimate.stopping, covariance[rest], flat[width:])
        if family.continues
        else ({}, {})
    )
    reach, jacobian = likelihood.stopping.reach(estimate.stopping, sample.blocks)
    reach_errors = _errors(jacobian, covariance[rest], flat[width:])
    sessions, purchases = len(log.starts), int(log.has_purchase.sum())
    if log.forced_choice:
        del coefficients[CONSTANT], errors[CONSTANT]
    warnings = [
        *log.notes,
        *notes,
        *([] if log.forced_choice else constant_notes(sessions, purchases)),
        *row_notes(log),
        *stage_notes(sample, family, page_size, reach),
        *confounding_notes(sample, estimate.utility),
    ]
    return FittedModel(
        model=family.name,
        log_likelihood=likelihood.value(estimate.maximum.parameters),
        coefficients=coefficients,
        standard_errors=errors,
        reach=tuple(reach.tolist()),
        reach_errors=tuple(reach_errors),
        page_size=page_size,
        per_stage=page_size and max(page_size, _fullest_page(estimate)),
        continuation=continuation,
        continuation_errors=continuation_errors,
        held_out=held_out,
        sessions=sessions,
        purchases=purchases,
        rows=len(log.order),
        warnings=tuple(warnings),
        columns=log.columns,
        features=sample.utility.features,
        continuation_features=sample.continuation.features,
        missing=missing,
        penalty=float(penalty),
        forced_choice=log.forced_choice,
    )


def _refuse_undetermined(sample: Sample, family: Family, estimate: Estimate, flat: Floats) -> None:
    source, width = sample.log.table.name, estimate.likelihood.width
    names, loading = list(sample.utility.names), np.linalg.norm(flat[:width], axis=1)
    if family.continues:
        # The continuation's constant alone may run off: then everybody goes on, or nobody does.
        names += [f"{name} (continuation)" for name in sample.continuation.names[1:]]
        loading = np.append(loading, np.linalg.norm(flat[width + 1 :], axis=1))
    fix = "use fewer features, a larger page size or more sessions, or add --penalty 1"
    if loading.max() > 0.01:
        raise InputError(
            f"{source}: the {family.name} fit does not converge to one answer: the likelihood is "
            f"flat, or rises for ever, in {name_terms(names, loading, 0.1)}; {fix}"
        )
    if not estimate.maximum.converged:
        raise InputError(
            f"{source}: the {family.name} fit did not converge in {estimate.maximum.iterations} "
            f"Newton steps; check the features for extreme values, {fix}"
        )


def _own_units(
    terms: Terms, standardised: Floats, covariance: Floats, flat: Floats
) -> tuple[dict[str, float], dict[str, float | None]]:
    change = terms.to_own_units
    values, errors = (change @ standardised).tolist(), _errors(change, covariance, flat)
    return dict(zip(terms.names, values, strict=True)), dict(zip(terms.names, errors, strict=True))


def _errors(jacobian: Floats, covariance: Floats, flat: Floats) -> list[float | None]:
    """Standard errors by the delta method; None for a value that is fixed or undetermined."""
    variance = ((jacobian @ covariance) * jacobian).sum(axis=1)
    unknown = np.linalg.norm(jacobian @ flat, axis=1) > 0.01 * np.linalg.norm(jacobian, axis=1)
    return [
        None if lost or value <= 0 else float(np.sqrt(value))
        for value, lost in zip(variance, unknown, strict=True)
    ]


def _fullest_page(estimate: Estimate) -> int:
    """More than the page size only where the position column holds page numbers."""
    return max(int(np.bincount(grid.cell).max()) for grid in estimate.likelihood.grids)
