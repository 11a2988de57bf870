"""Every other run of the real records, hidden: the default fit against the best classical method for each."""

import numpy as np
import pandas as pd
from scipy import stats

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS, real

RECORDS = {
    "icos_pco2_ppm": "CO2",
    "compass_seal_nox": "NOx",
    "compass_seal_nh3": "ammonia",
    "compass_gc_ch4": "methane",
    "lindenberg_radiometer": "radiometer",
    "goettingen_laser_d18o": "laser",
}
CLASSICAL = ["per run", "bracketing", "pooled"]
RATIOS = ["score", "error", "score over own errors"]
# A reading's error counts for at most this share of the standards' range, and so does a reading with no estimate.
ERROR_CAP = 0.1


def measure(data: dc.Data) -> dict[str, float]:
    method = FEWER_DRAWS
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


def run() -> pd.DataFrame:
    rows = {heading: measure(dc.read(real(f"{name}.csv"))) for name, heading in RECORDS.items()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["all"] = {
        "readings": table.readings.sum(),
        "coverage": np.average(table.coverage, weights=table.readings),
        **table[RATIOS].apply(stats.gmean),
    }
    formats = {"readings": "{:,.0f}", "coverage": "{:.1%}"}
    text = {name: column.map(formats.get(name, "{:.2f}").format) for name, column in table.items()}
    return pd.DataFrame(text).reset_index(names="record")
