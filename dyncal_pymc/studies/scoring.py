"""How well a table of unknowns found a known truth.

Coverage alone rewards wide intervals, and width alone narrow ones. The interval score joins the two: its expected
value is least when the interval's ends are the true quantiles.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dyncal_pymc.arrays import FloatArray

SCORES = ("mse", "width", "coverage", "interval_score", "missing")


def interval_scores(table: pd.DataFrame, truth: ArrayLike, prob: float) -> pd.Series:
    """Each interval's width, plus 2 / (1 − prob) times the distance by which it misses. Lower is better."""
    miss = (table.lower - truth).clip(lower=0) + (truth - table.upper).clip(lower=0)
    return table.upper - table.lower + 2 / (1 - prob) * miss


def score(table: pd.DataFrame, truth: FloatArray, prob: float) -> dict[str, float]:
    """Means over the unknowns that have the numbers. One with no interval is ``missing``, and is not covered."""
    covered = (table.lower <= truth) & (truth <= table.upper)
    return {
        "mse": float(((table.estimate - truth) ** 2).mean()),
        "width": float((table.upper - table.lower).mean()),
        "coverage": float(covered.mean()) if table.lower.notna().any() else np.nan,
        "interval_score": float(interval_scores(table, truth, prob).mean()),
        "missing": float(table.lower.isna().mean()),
    }
