"""The ship's record with every other calibration withheld: the error that is forecast, and the error that comes."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import real

FIRST, LAGS = 8, (1, 3, 7, 15)


def run() -> pd.DataFrame:
    standards, found = dc.read(real("icos_pco2_ppm.csv")).standards, []
    for name, spec in {"paper": dc.Spec.paper("linear"), "adaptive": dc.Spec.adaptive("linear")}.items():
        for last in range(FIRST, standards.run.max(), 2):
            kept = standards[(standards.run <= last) & (standards.run % 2 == 0)]
            fit = dc.calibrate(dc.read(kept[["time", "x", "y"]]), spec, draws=500, chains=2, seed=1)
            for lag in (lag for lag in LAGS if last + lag <= standards.run.max()):
                later = standards[standards.run == last + lag]
                ahead = fit.forecast(later.x, later.time.iloc[0] - kept.time.max())
                estimate = fit.predict(later[["time", "y"]]).estimate
                held = estimate.between(ahead.lower, ahead.upper)
                columns = {"hours": ahead.after / pd.Timedelta(hours=1), "sd": ahead.sd, "error": estimate - ahead.x}
                found.append(pd.DataFrame(columns | {"held": held, "model": name, "runs ahead": lag}))

    def rms(values: pd.Series) -> str:
        return f"{np.sqrt((values**2).mean()):.2f}"

    summaries = {
        "hours": ("hours", lambda hours: f"{hours.median():.0f}"),
        "readings": ("held", "size"),
        "forecast sd, ppm": ("sd", rms),
        "observed rms error": ("error", rms),
        "within the 95% forecast": ("held", lambda held: f"{held.mean():.0%}"),
    }
    return pd.concat(found).groupby(["model", "runs ahead"], sort=False).agg(**summaries).reset_index()
