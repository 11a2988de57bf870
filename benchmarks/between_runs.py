"""Every other run of the real records, hidden: the adaptive model against the best classical method for each."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS, real

# Each record's heading and curve.
RECORDS = {
    "icos_pco2_ppm": ("CO2", "linear"),
    "compass_seal_nox": ("NOx", "quadratic"),
    "compass_seal_nh3": ("ammonia", "quadratic"),
    "compass_gc_ch4": ("methane", "linear"),
    "lindenberg_radiometer": ("radiometer", "linear"),
    "goettingen_laser_d18o": ("laser", "linear"),
}
CLASSICAL = ["per run", "bracketing", "pooled"]
RATIOS = ["score", "error", "score over own errors"]
# A reading's error counts for at most this share of the standards' range, and so does a reading with no estimate.
ERROR_CAP = 0.1


def measure(data: dc.Data, spec: dc.Spec) -> dict[str, float]:
    method = {"spec": spec, **FEWER_DRAWS}
    readings = dc.validate(data, {"model": method}, leave_out="run", seed=1, progress=False).readings
    cap = ERROR_CAP * np.ptp(data.standards.x.to_numpy())
    error = (readings.estimate - readings.x).abs().fillna(cap).clip(upper=cap)
    means = readings.assign(error=error).groupby("estimator")[["score", "error", "covered"]].mean()
    model = means.loc["model"]
    best = means.loc[CLASSICAL].min()
    return {
        "readings": (readings.estimator == "model").sum(),
        "score": model.score / best.score,
        "error": model.error / best.error,
        "coverage": model.covered,
        "score over own errors": model.score / means.score["own errors"],
    }


def run(model: Callable[[str], dc.Spec] = dc.Spec.adaptive) -> pd.DataFrame:
    """``model`` makes the spec from a curve's name."""
    rows = {heading: measure(dc.read(real(f"{name}.csv")), model(curve)) for name, (heading, curve) in RECORDS.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["all"] = {
        "readings": table.readings.sum(),
        "coverage": np.average(table.coverage, weights=table.readings),
        **table[RATIOS].apply(stats.gmean),
    }
    formats = {"readings": "{:,.0f}", "coverage": "{:.1%}"}
    text = {name: column.map(formats.get(name, "{:.2f}").format) for name, column in table.items()}
    return pd.DataFrame(text).reset_index(names="record")
