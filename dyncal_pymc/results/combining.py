"""``Fit.combined``: one value for a sample that several instruments have read.

Each instrument's draws of the sample say how its estimate errs, and how that error goes with the others'. With Σ the
covariance of those draws, the weighted mean with the least variance has weights in proportion to Σ⁻¹ 1. That mean is
taken draw by draw, so the combined value has draws, and an interval, like any other unknown.
"""

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.diagnostics.flags import DISAGREEMENT
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.results.fit_contents import FitContents, unknown_rows
from dyncal_pymc.results.posterior import Posterior
from dyncal_pymc.results.quantiles import summarise

# The values of unknowns with these flags come from the prior.
UNREAD = "uncalibrated|dead_run"


def combined(fit: FitContents, prob: float, within: object) -> pd.DataFrame:
    """A row for each sample that two instruments or more have read."""
    if not fit.has_several:
        raise DataError(
            "A combined value needs several instruments. Name their column with instrument= (--instrument)."
        )
    posteriors = fit.posteriors("A combined value")
    table = fit.unknowns(prob)
    reach = 0.0 if within is None else duration_on_clock(fit.data, "within", within)

    # For each row of the table that has a value, its column among the draws of its own instrument.
    columns = {}
    for name, posterior in posteriors.items():
        for column, row in enumerate(unknown_rows(fit.data, name)[posterior.problem.rows]):
            columns[row] = column

    rows = []
    for _, unknowns in _numbered_by_sample(fit.data, table, reach).groupby("number"):
        if len(unknowns) > 1:
            sources = [(posteriors[name], columns[row]) for row, name in unknowns.instrument.items()]
            rows.append(_combined_row(unknowns, sources, prob))
    if not rows:
        raise DataError(
            "No sample was read by two instruments at one time. Give its readings one label, and if their times "
            "differ, say by how much with within= (--within)."
        )
    return pd.DataFrame(rows).sort_values("time", kind="stable", ignore_index=True)


def _numbered_by_sample(data: Data, table: pd.DataFrame, reach: float) -> pd.DataFrame:
    """The unknowns that can be combined, with a ``number`` that those of one sample share.

    A sample's unknowns have one label, come from different instruments, and are within ``reach`` of the first.
    """
    table = table[(table["sample"] != "") & table.estimate.notna() & ~table.flag.str.contains(UNREAD)]
    table = table.assign(clock=data.clock(table.time)).sort_values(["sample", "clock"], kind="stable")
    numbers = []
    number = 0
    first_label = ""
    first_clock = 0.0
    instruments: set[str] = set()
    for label, clock, instrument in zip(table["sample"], table.clock, table.instrument, strict=True):
        if label != first_label or clock - first_clock > reach or instrument in instruments:
            number += 1
            first_label = label
            first_clock = clock
            instruments = set()
        instruments.add(instrument)
        numbers.append(number)
    return table.assign(number=np.array(numbers, dtype=np.int64))


def _combined_row(unknowns: pd.DataFrame, sources: list[tuple[Posterior, int]], prob: float) -> dict[str, object]:
    """One sample's row. ``sources`` has the posterior and the column that hold each of its ``unknowns``."""
    # The mean is taken on the model's axis, which may be logarithmic.
    first_posterior, _ = sources[0]
    scale = first_posterior.problem.units.x
    draws = scale.inward(np.column_stack([posterior.unknown_draws(column) for posterior, column in sources]))
    covariance = _robust_covariance(draws)
    weights = np.linalg.pinv(covariance).sum(axis=1)
    means = draws @ weights / weights.sum()
    quantiles, [sd] = summarise(means[:, None], [0.5, (1 - prob) / 2, (1 + prob) / 2], scale.outward)
    estimate, lower, upper = quantiles[:, 0]

    flags = " ".join(unknowns.flag).split()
    if _disagree(draws, covariance):
        flags.append("instruments_disagree")
    return {
        "time": unknowns.time.iloc[0],
        "sample": unknowns["sample"].iloc[0],
        "instruments": len(unknowns),
        "n": unknowns.n.sum(),
        "estimate": estimate,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "flag": " ".join(dict.fromkeys(flags)),
    }


def _robust_covariance(draws: FloatArray) -> FloatArray:
    """Of draws shaped (draw, instrument). Student's noise may have no variance, so the furthest are drawn in."""
    low, high = np.quantile(draws, [0.005, 0.995], axis=0)
    return np.cov(draws.clip(low, high).T)


def _disagree(draws: FloatArray, covariance: FloatArray) -> bool:
    """Whether the instruments' estimates are too far apart, both for chi-square and for the draws' own tails."""
    medians = np.median(draws, axis=0)
    contrasts = np.diff(np.eye(len(medians)), axis=0)
    precision = np.linalg.pinv(contrasts @ covariance @ contrasts.T)

    def chi_square(values: FloatArray) -> FloatArray:
        differences = values @ contrasts.T
        return np.asarray(np.einsum("...i,ij,...j->...", differences, precision, differences))

    observed = chi_square(medians)
    p_if_normal = special.chdtrc(len(contrasts), observed)
    p_by_draws = (chi_square(draws - medians) > observed).mean()
    return bool(p_if_normal < DISAGREEMENT and p_by_draws <= DISAGREEMENT)
