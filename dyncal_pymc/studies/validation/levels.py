"""The level of each standard's reading, by which results are grouped.

Most records repeat a few values of x, and each is a level. In others x is *continuous*: the standards are weighed for
each run, or are a black body whose temperature wanders. Such values are gathered into a few bands.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray

MOST_LEVELS = 30
# A run with up to so many standards gives a band for each. Otherwise the bands hold about equal numbers of readings.
MOST_BANDS = 12
EQUAL_BANDS = 5


def levels_in_a_run(standards: pd.DataFrame) -> int:
    """The commonest number of distinct values in a run."""
    return int(standards.groupby("run").x.nunique().mode().max())


def is_continuous(standards: pd.DataFrame) -> bool:
    """Whether there are far more values than any run has, and they are many or seldom come again."""
    runs_with_value = standards.groupby("x").run.nunique()
    most_in_a_run = standards.groupby("run").x.nunique().max()
    if len(runs_with_value) <= 2 * most_in_a_run:
        return False
    return bool(len(runs_with_value) > MOST_LEVELS or runs_with_value.median() == 1)


def _band_centres(standards: pd.DataFrame) -> FloatArray:
    """The usual lowest value in a run, the usual second lowest, and so on."""
    count = levels_in_a_run(standards)
    if not 2 <= count <= MOST_BANDS:
        return np.unique(np.quantile(standards.x, (np.arange(EQUAL_BANDS) + 0.5) / EQUAL_BANDS))
    values = standards.drop_duplicates(["run", "x"])
    values = values[values.groupby("run").x.transform("size") == count]
    place_in_run = values.groupby("run").x.rank()
    return np.unique(values.x.groupby(place_in_run).median())


def levels_of(standards: pd.DataFrame) -> pd.Series:
    """Each reading's own x; or if x is continuous, the median of its band."""
    if not is_continuous(standards):
        return standards.x
    centres = _band_centres(standards)
    edges = (centres[:-1] + centres[1:]) / 2
    band = np.searchsorted(edges, standards.x)
    return standards.x.groupby(band).transform("median")
