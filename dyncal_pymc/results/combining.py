"""``Fit.combined``: one value for a sample that several instruments have read.

Each instrument's draws of the sample say how its estimate errs, and how that error goes with the others'. With Σ the
covariance of those draws, the weighted mean with the least variance has weights in proportion to Σ⁻¹ 1. That mean is
taken draw by draw, so the combined value has draws, and an interval, like any other unknown.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.results.draws import disagree, reported_quantiles, robust_covariance, summarise
from dyncal_pymc.results.fit_results import FitResults

# The values of unknowns with these flags come from the prior.
UNREAD = "uncalibrated|dead_run"


def combined(fit: FitResults, prob: float, within: object) -> pd.DataFrame:
    """Return a row for each sample that two instruments or more have read."""
    if not fit.has_several:
        raise DataError(
            "A combined value needs several instruments. Name their column with instrument= (--instrument)."
        )
    posteriors = fit.posteriors("A combined value")
    if fit.is_compact:
        raise DataError(
            "A combined value needs the unknowns' draws, which a compact file leaves out. Combine before saving, or "
            "calibrate the record again."
        )
    table = fit.unknowns(prob)
    reach = 0.0 if within is None else duration_on_clock(fit.data, "within", within)

    own_row = table.groupby("instrument").cumcount()

    rows = []
    for _, unknowns in _numbered_by_sample(fit.data, table, reach).groupby("number"):
        if len(unknowns) > 1:
            draws = [fit.original_samples[name].draws(own_row[row]) for row, name in unknowns.instrument.items()]
            scale = posteriors[unknowns.instrument.iloc[0]].problem.units.x
            rows.append(_combined_row(unknowns, np.array(draws).T, scale, prob))
    if not rows:
        raise DataError(
            "No sample was read by two instruments at one time. Give its readings one label, and if their times "
            "differ, say by how much with within= (--within)."
        )
    return pd.DataFrame(rows).sort_values("time", kind="stable", ignore_index=True)


def _numbered_by_sample(data: Data, table: pd.DataFrame, reach: float) -> pd.DataFrame:
    """Return the unknowns that can be combined, with a ``number`` that those of one sample share.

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


def _combined_row(unknowns: pd.DataFrame, values: FloatArray, scale: Scale, prob: float) -> dict[str, object]:
    """Return one sample's row. ``values`` has the draws of each of its ``unknowns``, shaped (draw, unknown)."""
    # The mean is taken on the model's axis, which may be logarithmic.
    draws = scale.inward(values)
    covariance = robust_covariance(draws)
    weights = np.linalg.pinv(covariance).sum(axis=1)
    means = draws @ weights / weights.sum()
    quantiles, [sd] = summarise(means[:, None], reported_quantiles(prob), scale.outward)
    estimate, lower, upper = quantiles[:, 0]

    flags = " ".join(unknowns.flag).split()
    if disagree(draws, covariance):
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
