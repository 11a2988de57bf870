"""A real microwave radiometer: the sky's temperature by each method, and how each finds the runs that are hidden."""

from typing import Any

import numpy as np
import pandas as pd

import dyncal_pymc as dc
from benchmarks import real

# In kelvin, roughly: what the instrument itself reports for the sky.
OWN_VALUE = 6.0
LINE = dc.Spec.paper("linear")
METHODS = {
    "static, pooled": {"spec": LINE, "method": "static"},
    "static, bracketing": {"spec": LINE, "method": "static", "window": "bracketing"},
    "paper": {"spec": LINE},
}


def shown(value: float, form: str = "{:.2f}") -> str:
    return "–" if np.isnan(value) else form.format(value)


def row(data: dc.Data, method: dict[str, Any]) -> dict[str, str]:
    sky = dc.calibrate(data, **method, seed=1, progress=False).unknowns()
    hidden = dc.validate(data, {"model": method}, leave_out="run", static=False, seed=1, progress=False).readings
    coverage = hidden.covered.mean() if hidden.lower.notna().any() else np.nan
    return {
        "sky, K": shown(sky.estimate.mean()),
        "less 6 K": shown(sky.estimate.mean() - OWN_VALUE, "{:+.1f}"),
        "scatter, K": shown(sky.estimate.std()),
        "width, K": shown((sky.upper - sky.lower).dropna().median()),
        "hidden runs: rms error, K": shown(np.sqrt(np.mean((hidden.estimate - hidden.x) ** 2))),
        "coverage": shown(coverage, "{:.1%}"),
    }


def run(methods: dict[str, dict[str, Any]] = METHODS) -> pd.DataFrame:
    data = dc.read(real("lindenberg_radiometer.csv"))
    return pd.DataFrame([{"method": label, **row(data, method)} for label, method in methods.items()])
