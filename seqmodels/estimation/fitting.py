"""`fit`: from a search log to a fitted model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from seqmodels.errors import InputError, suggest
from seqmodels.estimation.blas import one_blas_thread
from seqmodels.estimation.design import MOST_STAGES, Terms, outlier_notes
from seqmodels.estimation.diagnosis import identified, refuse_separation
from seqmodels.estimation.estimates import HeldOut
from seqmodels.estimation.families import MNL, Family, find_family
from seqmodels.estimation.features import MISSING_POLICIES, Feature, Missing
from seqmodels.estimation.fitted import FittedModel
from seqmodels.estimation.inference import fitted_model
from seqmodels.estimation.log import DEFAULT_POSITION, Log, check_log
from seqmodels.estimation.maximum import Objective
from seqmodels.estimation.rows import Columns
from seqmodels.estimation.sample import FEWEST_TO_SPLIT, Estimate, Sample
from seqmodels.estimation.table import Table, TableSource
from seqmodels.estimation.validation import validate as run_validation
from seqmodels.io.table_options import TableOptions

PAGE_SIZES = (1, 2, 3, 4, 5, 10, 20)
_MOST_STAGES_UNASKED = 100
# Separation drives the information towards 0. Below this it is worth a linear program to check.
_SUSPECT_INFORMATION = 0.01


def fit(
    log: TableSource,
    model: str,
    *,
    features: Sequence[str],
    session: str = "session",
    position: str = DEFAULT_POSITION,
    purchase: str = "purchase",
    page_size: int | Sequence[int] | None = None,
    categorical: Sequence[str] = (),
    continuation_features: Sequence[str] = (),
    missing: Missing = "mean",
    penalty: float = 0.0,
    validate: bool = True,
    seed: int = 0,
    table_options: TableOptions | None = None,
    forced_choice: bool = False,
    available: str | None = None,
    none_rows: str | None = None,
    slope_by: Mapping[str, str] | None = None,
) -> FittedModel:
    """Fit a choice model to a search log by maximum likelihood.

    A product's weight is exp(constant + sum of coefficient x feature).

    Args:
        log: a DataFrame or a table file, with one row for each product shown in each session.
        model: "mnl", "impatient", "framing" or "cascade".
        features: the columns that explain a product's appeal. Text becomes categories.
        session: the column that says which session a row belongs to.
        position: the column with a product's place in the list, 1 at the top. The MNL needs none.
        purchase: the column that is 1 for the product purchased, and else 0.
        page_size: positions on a page, for impatient and framing. Given several sizes, or none, the
            best on validation sessions is used.
        categorical: features whose numbers are codes for categories.
        continuation_features: for cascade, the columns that explain whether a customer goes on past
            a product. With none, all products have the same chance.
        missing: an empty feature cell takes the column's "mean", or the mean and an "indicator"
            coefficient; or "drop" its session; or it is an "error".
        penalty: the strength of a ridge penalty on the standardised coefficients.
        validate: whether to score the model and the MNL on held-out sessions.
        seed: decides which sessions are held out.
        table_options: how to read the file, where that is ambiguous.
        forced_choice: everyone had to choose a product, so there is no outside option and no
            constant.
        available: which rows were on offer: a column of 1 and 0, "COLUMN=VALUE" or "COLUMN!=VALUE".
        none_rows: which rows stand for buying nothing, in the same forms.
        slope_by: gives a numeric feature a coefficient for each value of a column, as {"price":
            "brand"}.
    """
    family = find_family(model)
    columns = Columns(session, position, purchase, available, none_rows)
    features, categorical = _names(features), _names(categorical)
    continuation_features = _names(continuation_features)
    used = list(dict.fromkeys(features + continuation_features))
    slope_by = _checked_slopes(slope_by, features)
    groupings = [name for name in dict.fromkeys(slope_by.values()) if name not in used]
    used, categorical = used + groupings, categorical + groupings
    _check_columns(family, columns, used, categorical, continuation_features)
    _check_settings(family, missing, penalty, seed, forced_choice)
    sizes = _given_sizes(page_size)
    markers = [c.column for c in columns.conditions.values() if c.column not in (*used, position)]
    table = Table.open(
        log,
        "log",
        text=[session, purchase, *categorical, *markers],
        numbers=[position],
        infer=[name for name in used if name not in (*categorical, position)],
        only=True,
        options=table_options,
    )
    checked = check_log(
        table,
        columns,
        used,
        categorical,
        missing,
        forced_choice=bool(forced_choice),
        needs_positions=family is not MNL,
    )
    _check_positions(checked, family, sizes)
    with one_blas_thread():
        notes: list[str] = []
        for name in groupings:
            notes.append(
                f"'{name}' is no feature, so its values' differences in appeal are read as "
                "differences in slope; add it to the features unless there are none."
            )
        sloped = _features(checked, features, slope_by)
        utility = _terms(checked, sloped, notes, within_sessions=checked.forced_choice)
        plain = _features(checked, continuation_features, {})
        going_on = _terms(checked, plain, notes, within_sessions=False)
        sample = Sample.of(checked, utility, going_on, split=validate, seed=seed)
        if sizes and not family.paged:
            notes.append(f"The {family.name} model has no pages, so the page size plays no part.")
        if validate and not sample.test:
            notes.append("There are too few sessions to hold any out, so no held-out scores.")
        sizes = _sizes_to_try(sample, sizes, validate=validate) if family.paged else []
        size, estimate, held_out = _estimate(sample, family, sizes, penalty)
        notes = list(dict.fromkeys(notes))
        return fitted_model(sample, family, size, estimate, held_out, missing, penalty, notes)


def _checked_slopes(given: Mapping[str, str] | None, features: list[str]) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            f'slope_by: got {given!r}; give a feature and a column, as {{"price": "brand"}}'
        )
    slope_by = {str(name): str(column) for name, column in (given or {}).items()}
    for name in (name for name in slope_by if name not in features):
        raise InputError(f"slope_by: '{name}' is not a feature; {suggest(name, features)}")
    return slope_by


def _features(log: Log, names: list[str], slope_by: Mapping[str, str]) -> list[Feature]:
    found = {name: log.features[name] for name in names if name in log.features}
    for name, column in slope_by.items():
        by = log.features.get(column)
        if name not in found or found[name].categories:
            raise InputError(f"slope_by: '{name}' is not numeric; give the numeric feature first")
        if by is None or not by.categories:
            raise InputError(
                f"slope_by: '{column}' is not read as categories; add --categorical {column} if "
                "its numbers are codes, or name another column"
            )
        found[name] = replace(found[name], by=replace(by, flag_empty=False))
    return list(found.values())


def _terms(log: Log, features: list[Feature], notes: list[str], *, within_sessions: bool) -> Terms:
    terms = Terms.of(log, features)
    notes += outlier_notes(log, terms)
    return identified(log, terms, notes, within_sessions=within_sessions)


def _estimate(
    sample: Sample, family: Family, sizes: list[int], penalty: float
) -> tuple[int | None, Estimate, HeldOut | None]:
    """The page size, the estimate from the whole log, and the held-out scores."""
    objective = Objective(penalty)
    near = mnl = _fit_mnl(sample, objective)
    size, held_out = next(iter(sizes), None), None
    if sample.test:
        validation = run_validation(sample, family, sizes, penalty, mnl)
        size, near, held_out = validation.page_size, validation.estimate, validation.held_out
    if family is MNL:
        return size, mnl, held_out
    return size, sample.estimate(family, size, sample.blocks, objective, near), held_out


def _fit_mnl(sample: Sample, objective: Objective) -> Estimate:
    """The MNL on the whole log. It is concave, so it shows what is wrong with the features."""
    near = None
    if sample.rest and sample.training:
        near = sample.estimate(MNL, None, sample.training, Objective(1, tolerance=1e-3))
    mnl = sample.estimate(MNL, None, sample.blocks, objective, near)
    weak = np.linalg.eigvalsh(mnl.maximum.information)[0] < _SUSPECT_INFORMATION
    if not objective.penalty and (weak or not mnl.maximum.converged):
        refuse_separation(sample.log, sample.blocks, sample.utility)
    return mnl


def _names(names: Sequence[str]) -> list[str]:
    if not isinstance(names, Iterable):
        raise InputError(f"features: got {names!r}; give a list of column names")
    if isinstance(names, str) and "," in names:
        raise InputError(f"features: got the text {names!r}; give a list, as {names.split(',')}")
    return [names] if isinstance(names, str) else list(dict.fromkeys(map(str, names)))


def _check_columns(
    family: Family,
    columns: Columns,
    used: list[str],
    categorical: list[str],
    continuation: list[str],
) -> None:
    if len({columns.session, columns.position, columns.purchase}) < 3:
        raise InputError(
            "session, position and purchase must name three different columns; correct them"
        )
    for role, name in ("session", columns.session), ("purchase", columns.purchase):
        if name in used:
            raise InputError(f"features: '{name}' is the {role} column; leave it out of them")
    if extra := [name for name in categorical if name not in used]:
        raise InputError(f"categorical: '{extra[0]}' is not a feature; add it to the features too")
    if continuation and not family.continues:
        raise InputError(
            f"continuation features: the {family.name} model has none; drop them, or fit cascade"
        )


def _check_settings(
    family: Family, missing: str, penalty: float, seed: int, forced_choice: bool
) -> None:
    if forced_choice and family.sequential:
        raise InputError(
            f"--forced-choice: {family.name} customers take the first page that beats buying "
            "nothing, so without that option all would buy from page 1; fit mnl, framing or cascade"
        )
    if missing not in MISSING_POLICIES:
        raise InputError(f"missing: got '{missing}'; use one of {', '.join(MISSING_POLICIES)}")
    if not isinstance(penalty, Real) or not 0 <= penalty < np.inf:
        raise InputError(f"penalty: got {penalty}; use a finite number of at least 0")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: got {seed}; use a whole number of at least 0")


def _given_sizes(page_size: int | Sequence[int] | None) -> list[int]:
    if page_size is None:
        return []
    sizes = np.ravel(page_size)
    if not len(sizes) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"page size: got {page_size}; use whole numbers of at least 1")
    return sorted(set(sizes.tolist()))


def _check_positions(log: Log, family: Family, sizes: list[int]) -> None:
    if family.continues and log.lengths.max() > MOST_STAGES:
        raise InputError(
            f"{log.table.name}: a session shows {log.lengths.max():,} products, and cascade takes "
            f"at most {MOST_STAGES}; keep the top of each list, or fit a model with pages"
        )
    by_page_number = family.paged and sizes == [1]
    if family is MNL or by_page_number or not (tie := log.first_tie()):
        return
    table, hint = log.table, ", or use --page-size 1 if these are page numbers" * family.paged
    raise InputError(
        f"{table.place(tie[1])}: session '{table.column(log.columns.session).iloc[tie[1]]}' has "
        f"this position already, on {table.row(tie[0])}; remove repeated "
        f"rows, and give each search a session id of its own{hint}"
    )


def _sizes_to_try(sample: Sample, given: list[int], *, validate: bool) -> list[int]:
    source, last = sample.log.table.name, int(sample.positions[-1])
    sizes = given or [size for size in PAGE_SIZES if sample.stages(size) <= _MOST_STAGES_UNASKED]
    if not sizes or sample.stages(sizes[0]) > MOST_STAGES:
        raise InputError(
            f"{source}: column '{sample.log.columns.position}' runs to {last:,}, which makes too "
            f"many pages (at most {MOST_STAGES}); check the column, or give a larger --page-size"
        )
    # All sizes that put the whole list on one page are the same model.
    sizes = sizes[: 1 + sum(size < last for size in sizes)]
    if len(sizes) > 1 and not sample.test:
        reason = f"there are under {FEWEST_TO_SPLIT} sessions with a purchase, or without one"
        if not sample.log.forced_choice and sample.log.has_purchase.sum() >= FEWEST_TO_SPLIT:
            reason += " (if everyone had to choose, give --forced-choice)"
        raise InputError(
            f"{source}: the page size cannot be chosen by validation, since "
            f"{reason if validate else 'validation is turned off'}; give one --page-size"
        )
    return sizes
