"""``validate``: every method on every fold, scored on the same readings.

A real record has no known truth but its standards and its check samples, so those are what a method is asked to find.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_probability
from dyncal_pymc.findings import Finding, raise_warnings
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.fitting import settle_seed
from dyncal_pymc.options.model import AUTO
from dyncal_pymc.progress import Progress
from dyncal_pymc.standardising.curve_choice import choose_curve
from dyncal_pymc.standardising.problem import checked_spec, require_one_instrument
from dyncal_pymc.studies.methods import ANSWER, Method, OwnMethod, Settings, as_any_method, by_name
from dyncal_pymc.studies.study_result import interval_scores
from dyncal_pymc.studies.validation.baselines import Estimator, as_estimator, baselines, own_estimator
from dyncal_pymc.studies.validation.folds import Fold, Plan, checks_plan, default_leave_out, hiding_plan
from dyncal_pymc.studies.validation.result import Validation
from dyncal_pymc.updating.check_samples import known_values

COLUMNS = ["estimator", "level", "row", "time", *ANSWER, "covered", "score", "x", "check"]
STAGES = {
    "level": "Leaving out each level",
    "run": "Leaving out every other run",
    "future": "Reading later runs",
    "checks": "Reading the checks",
}


class _Answers(NamedTuple):
    """The folds' targets, with each estimator's answer to each."""

    table: pd.DataFrame
    warnings: list[Finding]


def _methods(specs: object) -> dict[str, Method | OwnMethod]:
    if specs is None:
        specs = {"adaptive": Spec.adaptive(), "paper": Spec.paper(AUTO)}
    return {label: as_any_method(item) for label, item in by_name(specs, "specs").items()}


def _estimators(methods: dict[str, Method | OwnMethod], seed: int) -> dict[str, Estimator]:
    ours = [method[0] for method in methods.values() if not isinstance(method, OwnMethod)]
    estimators = {}
    for label, method in methods.items():
        if isinstance(method, OwnMethod):
            estimators[label] = own_estimator(method, ours[0] if ours else Spec.paper("linear"), seed)
        else:
            spec, options = method
            estimators[label] = as_estimator(spec, replace(options, seed=seed))
    return estimators


def _worst_score(data: Data, specs: list[Spec], log_score: bool) -> float:
    """Return the range of the standards. For a line through the origin, that is one of them."""
    x = data.standards.x.to_numpy()
    if log_score:
        return float(np.ptp(np.log10(x[x > 0])))
    if any(spec.family.through_origin for spec in specs):
        x = np.append(x, 0.0)
    return float(np.ptp(x))


def _answer(fold: Fold, estimator: Estimator, prob: float) -> tuple[pd.DataFrame, list[Finding]]:
    """Return one estimator's table of the fold's targets, and its sampler's doubts."""
    record = fold.record_for(estimator.spec)
    table, doubts = estimator.read(record, prob)
    unknown = record.unknown_readings.unknown.loc[fold.targets.index]
    answer = table[ANSWER].mul(record.unknowns.get("dilution", 1.0), axis=0)
    return answer.iloc[unknown].set_axis(fold.targets.index), doubts


def _answers(plan: Plan, estimators: dict[str, Estimator], prob: float, advance: Callable[[int], object]) -> _Answers:
    """An estimator that refuses a fold has no answers in it, and a warning."""
    tables = []
    warnings = []
    refusals = []
    for label, estimator in estimators.items():
        own_tables = []
        for fold in plan.folds:
            try:
                answer, doubts = _answer(fold, estimator, prob)
                warnings += [replace(doubt, text=f"{quoted(label)} {fold.name}: {doubt}") for doubt in doubts]
            except DataError as error:
                refusals.append(f"{fold.name}: {error}")
                answer = pd.DataFrame(np.nan, fold.targets.index, ANSWER)
                warnings.append(Finding("refused", f"{quoted(label)} has no answer {fold.name}: {error}"))
            own_tables.append(fold.targets.join(answer).assign(estimator=label, row=fold.targets.index))
            advance(1)
        tables.append(pd.concat(own_tables, ignore_index=True).sort_values(["level", "time"], kind="stable"))
    if len(refusals) == len(estimators) * len(plan.folds):
        raise DataError(f"No method has an answer {refusals[0]}")
    return _Answers(pd.concat(tables, ignore_index=True), warnings)


def _widened(table: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Return the intervals, with room for the uncertainty of a check's stated value."""
    margin = special.ndtri((1 + prob) / 2) * table.x_sd
    lower = table.estimate - np.hypot(table.estimate - table.lower, margin)
    upper = table.estimate + np.hypot(table.upper - table.estimate, margin)
    return table.assign(lower=table.lower.mask(margin > 0, lower), upper=table.upper.mask(margin > 0, upper))


def _on_log_x(table: pd.DataFrame) -> pd.DataFrame:
    """An interval that reaches zero has no lower end there."""
    with np.errstate(divide="ignore"):
        return np.log10(table[["x", "lower", "upper"]].clip(lower=0))


def _require_logarithms(data: Data, plans: list[Plan]) -> None:
    least = min(fold.targets.x.min() for plan in plans for fold in plan.folds)
    if least <= 0:
        raise DataError(
            f"{data.source}: a value of {least:g} is to be scored, and it has no logarithm. Leave out log_score "
            "(--log-score), or leave out levels instead of runs."
        )


def _scored(table: pd.DataFrame, prob: float, worst_score: float, log_score: bool) -> pd.DataFrame:
    """``Validation.readings``."""
    table = _widened(table, prob)
    covered = (table.lower <= table.x) & (table.x <= table.upper)
    on_axis = _on_log_x(table) if log_score else table
    score = interval_scores(on_axis, on_axis.x, prob).fillna(np.inf).clip(upper=worst_score)
    return table.assign(covered=covered, score=score)[COLUMNS]


def validate(
    data: Data,
    specs: Settings | Iterable[Settings] | Mapping[str, Settings] | None = None,
    *,
    leave_out: str | None = None,
    checks: Mapping[str, Any] | None = None,
    static: bool = True,
    prob: float = 0.95,
    log_score: bool = False,
    seed: int | np.random.Generator | None = None,
    progress: bool = True,
) -> Validation:
    """Hide some of the standards, read them as unknowns, and score each method. Or score it on check samples.

    Every method is scored on the same readings. Each reading is estimated separately, with no track or learnt prior.
    Its interval score is capped at the range of the standards, which is also the score for giving no interval.

    Args:
        data: The readings.
        specs: One or several, or a dict from a label to a spec or to ``calibrate``'s arguments. By default the
            adaptive model and the paper's. A method may also be your own function, as in ``study``.
        leave_out: ``"level"`` hides each interior level in turn, ``"run"`` every other run, and ``"future"`` the runs
            after each of a few cuts. By default ``"level"``, or ``"run"`` if no level can be spared; but nothing if
            there are ``checks``.
        checks: Unknowns of known value, by label: ``{"QC": 100}``, or ``{"QC": (100, 0.5)}`` with the value's sd. They
            are read in a fit of the whole record. With ``leave_out`` too, they are scored apart, in ``by_check()``.
            The checks that the record has from ``read`` are always scored in that way.
        static: Add the classical methods that can apply, with the first spec's curve, or a line if there is no spec.
        prob: The probability of the intervals.
        log_score: Take the interval score on log₁₀ x, where errors count by their ratio. This suits a dilution series.
        seed: The same seed gives the same result.
        progress: Show a bar.

    >>> from dyncal_pymc import simulate
    >>> validate(simulate(20, seed=1), Spec.paper(), seed=1, progress=False).table().index[0]
    'Spec.paper()'
    """
    require_one_instrument(data, checked_spec(data, None))
    # A fit's own record counts its drift monitors among the standards.
    data = data.with_monitors(())
    require_probability("prob", prob)
    known = known_values(checks, false_alarm=1 - prob)
    methods = _methods(specs)
    estimators = _estimators(methods, settle_seed(seed))
    own_specs = [choose_curve(data, estimator.spec).spec for estimator in estimators.values()]

    notes: list[str] = []
    if leave_out is None and not known:
        leave_out, notes = default_leave_out(data, own_specs)
    plans = [] if leave_out is None else [hiding_plan(data, leave_out, own_specs)]
    if known or data.has_checks:
        plans.append(checks_plan(data, known, own_specs))
    plans = [plan for plan in plans if plan.folds]
    if not plans:
        raise DataError(f"{data.source}: no standard can be left out, and no check has a reading. Add either.")
    if log_score:
        _require_logarithms(data, plans)

    tables = []
    warnings = []
    bar = Progress(progress)
    for plan in plans:
        classical, left_out = baselines(own_specs[0], plan, list(estimators)) if static else ({}, [])
        entered = estimators | classical
        with bar.compiling(), bar.stage(STAGES[plan.kind], len(plan.folds) * len(entered)) as advance:
            answers = _answers(plan, entered, prob, advance)
        tables.append(answers.table)
        warnings += [*plan.warnings, *answers.warnings]
        notes += [note for note in left_out if note not in notes]
    raise_warnings(warnings)
    worst_score = _worst_score(data, own_specs, log_score)
    readings = _scored(pd.concat(tables, ignore_index=True), prob, worst_score, log_score)
    built_in = {label: method for label, method in methods.items() if not isinstance(method, OwnMethod)}
    return Validation(readings, prob, warnings, leave_out, notes, log_score, data, built_in)
