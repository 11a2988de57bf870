"""Check samples: unknowns whose true values the user knows, scored against those values.

A check's score is the number of sds by which its estimate lies above the known value. It is read from the tail of the
posterior, so it is standard normal while the model holds, even if the posterior is skewed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_probability
from dyncal_pymc.model.argument_checks import checked_number
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.fit_contents import FitContents
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.updating.control_chart import MOST_SCORE
from dyncal_pymc.updating.predict import predict

# Past the quantile that has this many draws beyond it, a check's score goes on in proportion.
TAIL_DRAWS = 10
# The quantiles between which a score is interpolated. The number is odd, so that one is the median.
QUANTILE_COUNT = 41


class KnownValue(NamedTuple):
    """A check sample's true value, and the standard uncertainty of that."""

    value: float
    sd: float


# As the user gives them: by label, a value or a pair of value and sd.
type Checks = Mapping[str, Any] | None
type KnownValues = dict[str, KnownValue]


def known_values(checks: Checks, false_alarm: float) -> KnownValues:
    """The user's checks by label, once they and the rate of false alarms are found valid."""
    require_probability("false_alarm", false_alarm)
    if checks is None:
        return {}
    if not isinstance(checks, Mapping):
        raise DataError('checks must be a dict from a label to its known value, such as {"check": 5.0}.')
    known = {}
    for label, given in checks.items():
        name = f"The value of the check {quoted(label)}"
        if isinstance(given, tuple | list) and len(given) == 2:
            value = checked_number(name, given[0], False)
            sd = checked_number(f"{name}'s sd", given[1])
        else:
            value = checked_number(name, given, False)
            sd = 0.0
        known[str(label)] = KnownValue(value, sd)
    return known


def _score(draws: FloatArray, known: KnownValue) -> float:
    """How many sds, by the posterior's own tail, the estimate lies above the known value."""
    edge = -special.ndtri(min(TAIL_DRAWS / len(draws), 0.1))
    scores = np.linspace(-edge, edge, QUANTILE_COUNT)
    widened = draws + known.sd * np.random.default_rng(0).standard_normal(len(draws))
    quantiles = np.quantile(widened, special.ndtr(scores))
    if quantiles[0] <= known.value <= quantiles[-1]:
        return -float(np.interp(known.value, quantiles, scores))
    median = quantiles[QUANTILE_COUNT // 2]
    nearer_end = quantiles[-1] if known.value > quantiles[-1] else quantiles[0]
    score = edge * (median - known.value) / abs(nearer_end - median)
    return float(np.clip(score, -MOST_SCORE, MOST_SCORE))


def _points(posterior: Posterior, known: KnownValues, rows: pd.Index) -> pd.DataFrame:
    """The chart's point for each of one instrument's unknowns that has a reading in ``rows``."""
    problem = posterior.problem
    readings = problem.data.unknown_readings
    checks = problem.data.unknowns.iloc[np.unique(readings.unknown[readings.index.isin(rows)])]
    columns = pd.Index(problem.rows).get_indexer(checks.index)

    # A check that has no root is as far out of control as one can be.
    scores = np.full(len(checks), MOST_SCORE)
    estimates = np.full(len(checks), np.nan)
    for place, (label, column) in enumerate(zip(checks["sample"], columns, strict=True)):
        if column >= 0:
            draws = posterior.unknown_draws(column)
            scores[place] = _score(draws, known[label])
            estimates[place] = np.median(draws)

    values = np.array([known[label].value for label in checks["sample"]])
    where = {name: checks[name].array for name in ("time", "instrument") if name in checks}
    return pd.DataFrame(
        {
            **where,
            "kind": "check",
            "sample": checks["sample"].array,
            "n": checks.n.to_numpy(),
            "score": scores,
            "p_value": 2 * special.ndtr(-np.abs(scores)),
            "x": values,
            "observed": estimates,
            "expected": values,
        }
    )


def _without_pooling(fit: FitContents) -> FitContents:
    """The same draws, under a spec that reads each unknown by itself."""
    x0_prior = "standard" if fit.spec.x0_prior == "learnt" else fit.spec.x0_prior
    return replace(fit, spec=replace(fit.spec, track=None, x0_prior=x0_prior))


def _to_read(fit: FitContents, data: Data, rows: pd.Index) -> pd.DataFrame:
    """The checks' rows. Under carry-over, the other new readings come too, as unknowns with no label."""
    table = data.table
    is_check = table.index.isin(rows)
    is_needed = is_check | (fit.spec.carry_over & ~table.index.isin(fit.data.table.index))
    return table.assign(x=np.nan, sample=table["sample"].where(is_check, ""))[is_needed]


def check_points(
    fit: FitContents, data: Data, rows: pd.Index, known: KnownValues, progress: Progress
) -> list[pd.DataFrame]:
    """For each instrument, the chart's points for the readings ``rows`` of ``data``."""
    # Each check must stand alone, or its own history would hide its fault. One that the fit has not read is read now.
    if fit.pools_unknowns or data is not fit.data or rows.isin(fit.history.held_back).any():
        table = _to_read(fit, data, rows)
        fit = predict(_without_pooling(fit), Data(table, data.source, (), data.places), progress)
        rows = pd.Index(fit.history.latest)[table.index.isin(rows)]
    return [_points(posterior, known, rows) for posterior in fit.posteriors("A check").values()]
