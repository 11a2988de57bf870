"""A regular expression applied to a whole column, for dates and times of day.

Python's ``re`` would take seconds over a million cells. Arrow splits them all at once, and each part, such as the
hour, then has so few distinct values that Python can convert them one by one.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyncal_pymc.arrays import FloatArray


def extract_groups(text: pd.Series, pattern: str) -> pd.DataFrame:
    """A column for each named group, in lower case: "" where it is absent, and NaN where the pattern does not fit."""
    plain = text.str.lower().str.replace("[\xa0\u202f]", " ", regex=True)
    matches = pc.extract_regex(pa.array(plain), pattern)
    names = [group.name for group in matches.type]
    return pd.DataFrame({name: pd.array(pc.struct_field(matches, name), dtype="str") for name in names})


def convert_distinct(text: pd.Series, convert: Callable[[str], float]) -> FloatArray:
    """``convert`` of each cell, called once for each distinct one."""
    codes, distinct = pd.factorize(text)
    return np.array([convert(cell) for cell in distinct], dtype=float)[codes]
