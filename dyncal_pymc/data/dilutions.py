"""Which unknowns are portions of one original sample.

The instrument reads a diluted portion, and the model finds the value of that. The result that a lab reports is for the
original sample, which may have been read at several dilutions:

    time   y      sample   dilution
    5      740    P1       10          one portion: the result is ten times its value
    6      1400   P2       5           two portions, which give one result
    7      410    P2       20

Portions with one label are of one sample if they have the same time. They are too if no standard was read between
them and each has a dilution of its own. A label that comes again at the same dilution is a series over time.
"""

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import IntArray


def _standards_before(portions: pd.DataFrame, standards: pd.DataFrame) -> IntArray:
    """For each portion, how many standards its instrument had read by then."""
    if "instrument" not in portions:
        return np.asarray(standards.time.sort_values().searchsorted(portions.time, side="right"))
    counts = pd.Series(0, portions.index)
    for name, own in portions.groupby("instrument"):
        times = standards.time[standards.instrument == name].sort_values()
        counts[own.index] = times.searchsorted(own.time, side="right")
    return counts.to_numpy()


def number_samples(portions: pd.DataFrame, standards: pd.DataFrame, update: IntArray) -> IntArray:
    """Each portion's sample, numbered from 0 in order of the first portions.

    ``update`` says which update brought each portion. A later one never joins a sample whose result was reported.
    """
    keys = portions[[name for name in ("instrument", "sample", "check_value") if name in portions]]
    keys = keys.assign(update=update, stretch=_standards_before(portions, standards))
    keys = keys.assign(alone=np.where(portions["sample"] == "", portions.index, -1))
    alike = keys.groupby(list(keys), dropna=False, sort=False).ngroup()

    repeats_a_dilution = pd.DataFrame({"alike": alike, "dilution": portions.dilution}).duplicated()
    is_series = repeats_a_dilution.groupby(alike).transform("any")
    moment, _ = pd.factorize(portions.time)
    samples = pd.DataFrame({"alike": alike, "moment": np.where(is_series, moment, -1)})
    return np.asarray(samples.groupby(["alike", "moment"], sort=False).ngroup())
