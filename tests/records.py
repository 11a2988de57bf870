"""Records that several tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

SHARED = Path(__file__).resolve().parents[2] / "shared"
PAPER_CURVE = (-0.0007, 0.01858, -0.000117)
NUMBERS = ["estimate", "sd", "lower", "upper"]


def real(name):
    """The path of a real record, which is not part of this project."""
    if not (path := SHARED / "data" / name).exists():
        pytest.skip(f"the real record {name} is not in ../shared/data")
    return path


def ragged(seed=0, noise=0.15):
    """A small simulated table: uneven times, missing and replicated standards, and unknowns all around them."""
    rng = np.random.default_rng(seed)
    runs = {0.0: [1, 4, 7, 10], 1.0: [1, 1, 7, 10], 3.5: [4, 10], 4.0: [1, 4, 7, 7, 10], 7.0: [1, 4, 10]}
    rows = [(time, x, "") for time, levels in runs.items() for x in levels]
    rows += [(-1.0, 3.0, "before"), (1.0, 5.5, "during"), (2.0, 8.0, "twice"), (2.0, 8.0, "twice"), (9.0, 2.0, "after")]
    table = pd.DataFrame(rows, columns=["time", "x", "sample"])
    table["y"] = 2 + (1.5 + 0.01 * table.time) * table.x - 0.04 * table.x**2 + rng.normal(0, noise, len(table))
    return table.assign(x=table.x.where(table["sample"] == ""))


def with_unknowns(data, time, y, sample=""):
    """The standards of ``data``, with these unknowns."""
    return dc.read(pd.concat([data.table.dropna(subset="x"), pd.DataFrame({"time": time, "y": y, "sample": sample})]))


def covered(table, truth):
    return np.asarray((table.lower <= truth) & (truth <= table.upper))


def said(fit, words):
    """The fit's warnings that hold these words."""
    return [warning for warning in fit.warnings if words in warning]
