"""Check samples: unknowns whose true values are stated, scored against those values.

A check's score is the number of sds by which its estimate lies above the stated value. It is read from the tail of the
posterior, so it is standard normal while the model holds, even if the posterior is skewed.

A check that fails casts doubt on every unknown between the same check's readings before and after it.
"""

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.errors import counted, listed, quoted
from dyncal_pymc.findings import Finding
from dyncal_pymc.results.flagging import with_flag
from dyncal_pymc.results.original_samples import OriginalSamples
from dyncal_pymc.results.static_estimate import StaticEstimate

# The chance of an alarm at each point while the model holds, unless the user gives another.
FALSE_ALARM = 0.005
FAILING_SCORE = float(-special.ndtri(FALSE_ALARM / 2))
# A normal tail beyond this is too small for a float.
MOST_SCORE = 37.0
# Past the quantile that has this many draws beyond it, a check's score goes on in proportion.
TAIL_DRAWS = 10
# The quantiles between which a score is interpolated. The number is odd, so that one is the median.
QUANTILE_COUNT = 41
# Failures that false alarms would give more often than this are only a caution.
BY_CHANCE = 0.05


def score_by_draws(draws: FloatArray, value: float, sd: float) -> float:
    """Return how many sds, by the posterior's own tail, the estimate lies above a ``value`` known to ``sd``."""
    edge = -special.ndtri(min(TAIL_DRAWS / len(draws), 0.1))
    scores = np.linspace(-edge, edge, QUANTILE_COUNT)
    widened = draws + sd * np.random.default_rng(0).standard_normal(len(draws))
    quantiles = np.quantile(widened, special.ndtr(scores))
    if quantiles[0] <= value <= quantiles[-1]:
        return -float(np.interp(value, quantiles, scores))
    median = quantiles[QUANTILE_COUNT // 2]
    nearer_end = quantiles[-1] if value > quantiles[-1] else quantiles[0]
    score = edge * (median - value) / abs(nearer_end - median)
    return float(np.clip(score, -MOST_SCORE, MOST_SCORE))


def _scores(samples: OriginalSamples, table: pd.DataFrame, checks: pd.DataFrame) -> pd.Series:
    """For least squares, a score is the normal's with the same tail as Student's t."""
    sds = checks.get("check_sd", pd.Series(0.0, checks.index)).fillna(0.0)
    if isinstance(samples.estimate, StaticEstimate):
        t = (table.estimate[checks.index] - checks.check_value) / np.hypot(table.sd[checks.index], sds)
        tail = special.stdtr(samples.estimate.freedom[samples.first_used[checks.index]], -t.abs())
        return np.sign(t) * np.minimum(-special.ndtri(tail), MOST_SCORE)
    scores = pd.Series(np.nan, checks.index)
    for row in checks.index[table.estimate[checks.index].notna()]:
        draws = samples.draws(row)
        assert draws is not None
        scores[row] = score_by_draws(draws, checks.check_value[row], sds[row])
    return scores


def _near_a_failure(labels: pd.DataFrame, has_failed: pd.Series, is_judged: pd.Series, update: pd.Series) -> BoolArray:
    """A check that comes with a later update says nothing of a result that has been reported."""
    near = np.zeros(len(labels), dtype=bool)
    for label in labels["sample"][has_failed].unique():
        verdict = has_failed.astype(float).where(is_judged & (labels["sample"] == label))
        for number in update.unique():
            known = verdict.where(update <= number)
            at_same_time = known.groupby(labels.time).transform("max")
            around = at_same_time.fillna(np.fmax(at_same_time.ffill(), at_same_time.bfill()))
            near |= ((around == 1) & (update == number)).to_numpy()
    return near


def with_check_scores(samples: OriginalSamples, table: pd.DataFrame) -> pd.DataFrame:
    """``samples.table`` with each check's value and score, and the flags of those that failed."""
    data = samples.data
    if not data.has_checks:
        return table
    labels = data.samples
    value = labels.check_value
    scores = _scores(samples, table, labels[value.notna()]).reindex(table.index)

    # A check that is clipped fails if even its one limit is past the value.
    is_past_its_limit = table.estimate.isna() & ((table.lower > value) | (table.upper < value))
    has_no_root = table.flag.str.contains("no_root")
    has_failed = value.notna() & ((scores.abs() > FAILING_SCORE) | is_past_its_limit | has_no_root)
    update = pd.Series(data.update_numbers[samples.first_used], table.index)
    # A check whose own injection failed says nothing of the others.
    speaks = ~table.flag.str.contains("internal_standard")
    is_near = _near_a_failure(labels, has_failed & speaks, (scores.notna() | has_failed) & speaks, update)

    flag = with_flag(table.flag, has_failed.to_numpy(), "check_failed")
    flag = with_flag(flag, is_near & (value.isna() & table.lower.notna()).to_numpy(), "near_failed_check")
    return table.assign(flag=flag, check_value=value, check_score=scores)


def check_warnings(table: pd.DataFrame) -> list[Finding]:
    """``table`` is that of the unknowns of a fit that has checks."""
    failed = table[table.flag.str.contains("check_failed")]
    if failed.empty:
        return []
    worst = failed.sort_values("check_score", key=np.abs, ascending=False, na_position="first")
    findings = []
    for check in worst.itertuples():
        found = "has no value" if np.isnan(check.estimate) else f"is {check.estimate:.4g}"
        findings.append(f"{quoted(check.sample, 30)} {found}, against {check.check_value:g}")
    count = int(table.check_value.count())
    text = (
        f"{len(failed):,} of {counted(count, 'check')} failed. Worst first: {listed(findings, 3, '; ')}. The unknowns "
        "around a failed check are flagged. Look for a fault in the calibration or in the stated value; if that value "
        "is uncertain, give its sd too. fit.checks() has every score."
    )
    may_be_chance = special.bdtrc(len(failed) - 1, count, FALSE_ALARM) > BY_CHANCE
    return [Finding("checks_failed", text, "caution" if may_be_chance else "warning")]
