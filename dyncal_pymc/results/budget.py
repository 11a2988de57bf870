"""Where the unknowns' uncertainty comes from, found by switching its sources off one at a time."""

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.second_stage import belief_of, reading_variances
from dyncal_pymc.model.curves.roots import heights
from dyncal_pymc.model.problem import Problem
from dyncal_pymc.model.unknowns import SILENT

SOURCES = ("reading noise", "curve", "drift", "standards")
DRAWS, MOST_UNKNOWNS = 1000, 300


def budget_table(variances: FloatArray) -> pd.DataFrame:
    """From variances in the units of x, shaped (source, unknown)."""
    usable = variances[:, np.isfinite(variances).all(axis=0)]
    if not usable.size:
        return pd.DataFrame(np.nan, pd.Index(SOURCES, name="source"), ["sd", "share"])
    columns = {"sd": np.sqrt(np.median(usable, axis=1)), "share": (usable / usable.sum(axis=0)).mean(axis=1)}
    return pd.DataFrame(columns, pd.Index(SOURCES, name="source"))


def budget(problem: Problem, paths: CurvePaths, x0: FloatArray) -> pd.DataFrame:
    """To first order, at the median parameters, for up to 300 evenly spaced unknowns, each taken by itself."""
    everyone, values = problem.unknowns, paths.medians()
    chosen = np.arange(len(everyone.y)) % -(-len(everyone.y) // MOST_UNKNOWNS or 1) == 0
    chosen &= everyone.readings.known[everyone.first] != SILENT
    if not chosen.any():
        return budget_table(np.empty((len(SOURCES), 0)))
    unknowns, x = everyone.take(chosen), np.median(x0[:, chosen], axis=0)

    moves = ("drift_var", "drift_sd", "shared_sd", "run_sd", "jump_scale")
    stages = [paths.held(DRAWS, *off) for off in ([], ["misfit_ratio"], ["misfit_ratio", *moves])]
    beliefs = [belief_of(stage, unknowns) for stage in stages]
    whole, moving, still = (belief.response(x[:, None])[1][:, 0] for belief in beliefs)
    own = unknowns.total(reading_variances(stages[0].about(1), unknowns, x)[0]) / unknowns.count
    misfit = own * values.get("misfit_ratio", 0.0) ** 2
    if "noise_df" in values:
        # Student's t may have no variance, so it counts as the normal with the same 95% interval.
        own = own * (special.stdtrit(values["noise_df"] * unknowns.count, 0.975) / special.ndtri(0.975)) ** 2
    ends = [heights(beliefs[0].mean[None].copy(), np.arange(len(x)), x[None] + nudge)[0] for nudge in (-1e-5, 1e-5)]
    slope = (ends[1] - ends[0]) / 2e-5 / problem.units.x.stretch(problem.units.x.outward(x))
    parts = [own / unknowns.count, still, np.maximum(moving - still, 0), np.maximum(whole - moving, 0) + misfit]
    with np.errstate(divide="ignore", invalid="ignore"):
        return budget_table(np.array(parts) / slope**2)
