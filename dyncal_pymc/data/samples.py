"""The unknowns as their users know them: their names, and which are portions of one original sample.

The instrument reads a diluted portion, and the model finds the value of that. The result that a lab reports is for the
original sample, which may have been read at several dilutions:

    time   y      sample   dilution
    5      740    P1       10          one portion: the result is ten times its value
    6      1400   P2       5           two portions, which give one result
    7      410    P2       20

Portions with one label are of one sample if they have the same time. They are too if no standard was read between
them and each has a dilution of its own. A label that comes again at the same dilution is a series over time.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.errors import printable


def natural_key(label: str) -> str:
    """Return a key that puts u2 before u10. The label itself breaks the tie between u2 and u02."""
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)
    return padded + "\x01" + label


def natural_ranks(labels: pd.Series) -> IntArray:
    """Return each label's place in the natural order of the distinct ones."""
    codes, distinct = pd.factorize(labels)
    keys = np.array([natural_key(label) for label in distinct], dtype=object)
    ranks = np.argsort(np.argsort(keys))
    return ranks[codes]


def _with_repeats_numbered(names: pd.Series) -> pd.Series:
    # A numbered name can itself be one that the user gave, so once may not be enough.
    while names.duplicated().any():
        repeated = names.duplicated(keep=False)
        number = names.groupby(names).cumcount() + 1
        names = names.mask(repeated, names + " #" + number.astype("str"))
    return names


def _names_on_one_instrument(unknowns: pd.DataFrame) -> pd.Series:
    labels = unknowns["sample"].map(printable).astype("str")
    times = unknowns.time.astype("str")
    names = labels.mask(labels == "", times)
    needs_time = names.duplicated(keep=False) & (names != times)
    return _with_repeats_numbered(names.mask(needs_time, names + " @ " + times))


def distinct_names(unknowns: pd.DataFrame, by_instrument: bool) -> NDArray[np.str_]:
    """Return a name for each row: its label, with its time where labels repeat, and then a number."""
    if not by_instrument:
        return np.array(_names_on_one_instrument(unknowns), dtype=str)
    names = pd.Series("", unknowns.index, dtype="str")
    for instrument, own in unknowns.groupby("instrument"):
        names[own.index] = f"{printable(instrument)}: " + _names_on_one_instrument(own)
    return np.array(_with_repeats_numbered(names), dtype=str)


def _standards_before(portions: pd.DataFrame, standards: pd.DataFrame) -> IntArray:
    """Return, for each portion, how many standards its instrument had read by then."""
    if "instrument" not in portions:
        return np.asarray(standards.time.sort_values().searchsorted(portions.time, side="right"))
    counts = pd.Series(0, portions.index)
    for name, own in portions.groupby("instrument"):
        times = standards.time[standards.instrument == name].sort_values()
        counts[own.index] = times.searchsorted(own.time, side="right")
    return counts.to_numpy()


def number_samples(portions: pd.DataFrame, standards: pd.DataFrame, update: IntArray) -> IntArray:
    """Return each portion's sample, numbered from 0 in order of the first portions.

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
