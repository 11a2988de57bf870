"""What is scored: the user's methods, and beside them the classical ones that can apply to the record."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import quoted
from dyncal_pymc.findings import Finding
from dyncal_pymc.inference.methods import solve_one
from dyncal_pymc.inference.static.static_fit import whole_runs
from dyncal_pymc.model.spec import Spec, without_pooling
from dyncal_pymc.options.fitting import Options
from dyncal_pymc.progress import Progress
from dyncal_pymc.studies.methods import OwnMethod
from dyncal_pymc.studies.validation.folds import Plan
from dyncal_pymc.studies.validation.own_errors import read_with_own_errors

WEIGHTED = "per run, 1/x²"
OWN_ERRORS = "own errors"
# The usual ways to use least squares.
STATIC: dict[str, dict[str, Any]] = {
    "per run": {"window": "per_run"},
    WEIGHTED: {"window": "per_run", "weights": "1/x2"},
    "bracketing": {"window": "bracketing"},
    "pooled": {},
}
# The usual ways for a plate, where the noise grows with the response. The label says whether y is on a log axis.
ON_LOG_Y = "per run, log y"
BY_RESPONSE = "per run, 1/y²"
STATIC_LOGISTIC: dict[str, dict[str, Any]] = {
    "per run": {"window": "per_run"},
    ON_LOG_Y: {"window": "per_run"},
    BY_RESPONSE: {"window": "per_run", "weights": "1/y2"},
    "pooled": {},
}

type Answer = tuple[pd.DataFrame, list[Finding]]


class Estimator(NamedTuple):
    """``read`` takes a record and a probability, and gives a table of its unknowns and the sampler's doubts."""

    spec: Spec
    read: Callable[[Data, float], Answer]


def _read_by_method(spec: Spec, options: Options, data: Data, prob: float) -> Answer:
    estimate, doubts = solve_one(data, spec, options, Progress(False))
    return estimate.table(prob), [] if options.method == "static" else doubts


def _read_by_own_errors(spec: Spec, forecasting: bool, data: Data, prob: float) -> Answer:
    return read_with_own_errors(data, spec, prob, forecasting), []


def as_estimator(spec: Spec, options: Options) -> Estimator:
    """An ``"auto"`` curve is chosen anew from each record that it reads, so that hidden readings have no say."""
    spec = without_pooling(spec)
    return Estimator(spec, partial(_read_by_method, spec, options))


def own_estimator(method: OwnMethod, like: Spec, seed: int) -> Estimator:
    """A user's function sees the rows that the spec ``like`` does."""
    return Estimator(like, lambda data, prob: (method.table(data, prob, seed), []))


def _why_not(label: str, spec: Spec, plan: Plan, most_curves: int) -> str | None:
    """Return why a baseline cannot apply, or None. ``most_curves`` is the most runs of any fold that fix a curve."""
    if label == "pooled":
        return None
    if most_curves == 0:
        return f"no run has enough levels for a {spec.curve} curve of its own"
    if label == OWN_ERRORS and most_curves == 1:
        return "only one run has a curve of its own"
    if label == "bracketing" and plan.kind == "future":
        return "a forecast has no later run"
    if label == WEIGHTED and (spec.log_x or spec.log_y):
        return "such weights do not suit a log axis"
    if label == ON_LOG_Y and min(fold.record_for(spec).table.y.min() for fold in plan.folds) <= 0:
        return "a response is not above zero"
    if label == WEIGHTED and plan.folds[0].whole.standards.x.min() < 0:
        return "a standard is negative"
    return None


def _candidates(spec: Spec, plan: Plan) -> dict[str, Estimator]:
    if spec.family.levels_off:
        return {
            label: as_estimator(replace(spec, log_y=label == ON_LOG_Y), Options(method="static", **options))
            for label, options in STATIC_LOGISTIC.items()
        }
    candidates = {label: as_estimator(spec, Options(method="static", **options)) for label, options in STATIC.items()}
    # A hidden level lies within its runs, where errors between runs have no bearing.
    if plan.kind != "level":
        candidates[OWN_ERRORS] = Estimator(spec, partial(_read_by_own_errors, spec, plan.kind == "future"))
    return candidates


def baselines(like: Spec, plan: Plan, taken: list[str]) -> tuple[dict[str, Estimator], list[str]]:
    """Return the classical methods with a spec's curve and axes, and notes of the rest. Some labels are ``taken``."""
    branch = "auto" if like.branch == "both" else like.branch
    spec = Spec.paper(like.curve, branch, log_x=like.log_x, log_y=like.log_y)
    candidates = _candidates(spec, plan)
    needed = spec.family.levels_needed
    most_curves = max(len(whole_runs(fold.record_for(spec), needed)) for fold in plan.folds)
    kept = {}
    left_out: dict[str, list[str]] = {}
    for label, estimator in candidates.items():
        if label in taken:
            continue
        reason = _why_not(label, spec, plan, most_curves)
        if reason is None:
            kept[label] = estimator
        else:
            left_out.setdefault(reason, []).append(quoted(label))
    return kept, [f"Not scored, since {reason}: {', '.join(labels)}." for reason, labels in left_out.items()]
