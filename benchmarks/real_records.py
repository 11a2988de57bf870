"""Every interior level of the real records, left out in turn: the adaptive model against what labs do."""

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import FEWER_DRAWS, real

CURVES = {
    "icos_pco2_ppm": "linear",
    "compass_seal_nox": "quadratic",
    "compass_seal_nh3": "quadratic",
    "compass_gc_ch4": "linear",
}
HEADINGS = {
    "icos_pco2_ppm": "CO2",
    "compass_seal_nox": "NOx",
    "compass_seal_nh3": "ammonia",
    "compass_gc_ch4": "methane",
}


def run(curves: dict[str, str] = CURVES) -> pd.DataFrame:
    found = {}
    for name, curve in curves.items():
        specs = {"adaptive": {"spec": dc.Spec.adaptive(curve), **FEWER_DRAWS}, "paper": dc.Spec.paper(curve)}
        found[name] = dc.validate(dc.read(real(f"{name}.csv")), specs, seed=1, progress=False).by_level()
    levels = pd.concat(found, names=["record"]).reset_index()

    def column(rows: pd.DataFrame) -> pd.Series:
        groups = rows.assign(log=np.log(rows.score), held=rows.coverage * rows.n).groupby("estimator", sort=False)
        ratio = np.exp(groups.log.mean() - groups.log.mean()["per run"])
        return ratio.map("{:.2f}".format) + (groups.held.sum() / groups.n.sum()).map(" ({:.1%})".format)

    columns = {"all": column(levels)} | {name: column(rows) for name, rows in levels.groupby("record", sort=False)}
    return pd.DataFrame(columns).rename(columns=HEADINGS).reset_index()
