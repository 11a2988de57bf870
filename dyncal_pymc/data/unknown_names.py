"""Names for the unknowns, and the order in which people expect labels to come."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dyncal_pymc.arrays import IntArray
from dyncal_pymc.errors import printable


def natural_key(label: str) -> str:
    """A key that puts u2 before u10. The label itself breaks the tie between u2 and u02."""
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), label)
    return padded + "\x01" + label


def natural_ranks(labels: pd.Series) -> IntArray:
    """Each label's place in the natural order of the distinct ones."""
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
    """A name for each row: its label, with its time where labels repeat, and then a number."""
    if not by_instrument:
        return np.array(_names_on_one_instrument(unknowns), dtype=str)
    names = pd.Series("", unknowns.index, dtype="str")
    for instrument, own in unknowns.groupby("instrument"):
        names[own.index] = f"{printable(instrument)}: " + _names_on_one_instrument(own)
    return np.array(_with_repeats_numbered(names), dtype=str)
