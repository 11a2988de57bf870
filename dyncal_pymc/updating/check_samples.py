"""Check samples on a control chart: those that the record has, and any more that the user names.

Each reading stands alone there, even if its sample was read at other dilutions too. ``results.check_scores`` has the
score.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_probability
from dyncal_pymc.model.spec import without_pooling
from dyncal_pymc.options.declaring import checked_number
from dyncal_pymc.progress import Progress
from dyncal_pymc.results.check_scores import MOST_SCORE, score_by_draws
from dyncal_pymc.results.fit_results import FitResults
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.updating.predict import predict


class KnownValue(NamedTuple):
    """A check sample's true value, and the standard uncertainty of that."""

    value: float
    sd: float


# As the user gives them: by label, a value or a pair of value and sd.
type Checks = Mapping[str, Any] | None
type KnownValues = dict[str, KnownValue]


def known_values(checks: Checks, false_alarm: float) -> KnownValues:
    """Return the user's checks by label, once they and the rate of false alarms are found valid."""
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


def stated_values(rows: pd.DataFrame, known: KnownValues) -> pd.DataFrame:
    """Return the ``value`` and ``sd`` of each row's check: the user's by label, or else the record's, or NaN."""
    own = rows.reindex(columns=["check_value", "check_sd"])
    is_named = rows["sample"].isin(list(known))
    values = rows["sample"].map({label: each.value for label, each in known.items()}).astype(float)
    sds = rows["sample"].map({label: each.sd for label, each in known.items()}).astype(float)
    return pd.DataFrame(
        {"value": values.where(is_named, own.check_value), "sd": sds.where(is_named, own.check_sd.fillna(0.0))}
    )


def _points(posterior: Posterior, known: KnownValues, rows: pd.Index) -> pd.DataFrame:
    """Return the chart's point for each of one instrument's unknowns that has a reading in ``rows``."""
    problem = posterior.problem
    readings = problem.data.unknown_readings
    checks = problem.data.unknowns.iloc[np.unique(readings.unknown[readings.index.isin(rows)])]
    columns = pd.Index(problem.rows).get_indexer(checks.index)

    # A check that has no root is as far out of control as one can be.
    scores = np.full(len(checks), MOST_SCORE)
    estimates = np.full(len(checks), np.nan)
    values, sds = stated_values(checks, known).to_numpy().T
    dilutions = checks.get("dilution", pd.Series(1.0, checks.index)).to_numpy()
    for place, column in enumerate(columns):
        if column >= 0:
            draws = posterior.unknown_draws(column) * dilutions[place]
            scores[place] = score_by_draws(draws, values[place], sds[place])
            estimates[place] = np.median(draws)
            # A check that is known only as a limit agrees with any value beyond that.
            if scores[place] * problem.unknowns.bounds[column] * problem.unknowns.direction < 0:
                scores[place] = 0.0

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


def _to_read(fit: FitResults, data: Data, rows: pd.Index) -> pd.DataFrame:
    """Return the checks' rows. Under carry-over, the other new readings come too, as unknowns with no label."""
    table = data.table
    is_check = table.index.isin(rows)
    is_needed = is_check | (fit.spec.carry_over & ~table.index.isin(fit.data.table.index))
    return table.assign(x=np.nan, sample=table["sample"].where(is_check, ""))[is_needed]


def check_points(
    fit: FitResults, data: Data, rows: pd.Index, known: KnownValues, progress: Progress
) -> list[pd.DataFrame]:
    """Return, for each instrument, the chart's points for the readings ``rows`` of ``data``."""
    # Each check must stand alone, or its own history would hide its fault. One that the fit has not read is read now.
    if fit.pools_unknowns or data is not fit.data or rows.isin(fit.history.held_back).any():
        table = _to_read(fit, data, rows)
        fit = predict(replace(fit, spec=without_pooling(fit.spec)), Data(table, data.source, (), data.places), progress)
        rows = pd.Index(fit.history.latest)[table.index.isin(rows)]
    return [_points(posterior, known, rows) for posterior in fit.posteriors("A check").values()]
