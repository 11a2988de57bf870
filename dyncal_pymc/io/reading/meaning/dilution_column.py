"""``dilution``: how many times each unknown was diluted before it was read.

    50     1/50     1:50     1 in 50     50x     50-fold          all mean that the result is fifty times the reading's

An empty cell means no dilution. A standard's value is that of what was read, so its dilution is not used, unless all
the standards are dilutions of one stock.
"""

import re

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray
from dyncal_pymc.data.parsing.cells import is_missing, is_numeric, text_of
from dyncal_pymc.data.parsing.header_text import bare_header
from dyncal_pymc.data.parsing.numbers import parse_numbers, rough_numbers
from dyncal_pymc.data.parsing.sheet import Sheet
from dyncal_pymc.errors import quoted

_SAYS_FACTOR = re.compile(r"fac|mult|fold|^df$|faktor")
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_PARTS = rf"^({_NUMBER}) ?(?:/|:|in) ?({_NUMBER})$"
_FOLD = rf"^(?:[x×] ?({_NUMBER})|({_NUMBER}) ?-?(?:x|×|fold))$"
_UNDILUTED = ("neat", "undiluted", "no")


def _written_factors(cells: pd.Series) -> pd.Series:
    """The factor of each cell that spells out a dilution, and NaN for the others."""
    if is_numeric(cells):
        return pd.Series(np.nan, cells.index)
    codes, distinct = pd.factorize(text_of(cells))
    text = pd.Series(distinct).str.lower()
    parts = text.str.extract(_PARTS).astype(float).replace(0, np.nan)
    # Some write 50:1 for 1:50.
    factors = parts.max(axis=1, skipna=False) / parts.min(axis=1, skipna=False)
    factors = factors.fillna(text.str.extract(_FOLD).astype(float).max(axis=1))
    factors[text.isin(_UNDILUTED)] = 1.0
    return pd.Series(factors.to_numpy()[codes], cells.index)


def _parse_dilutions(sheet: Sheet, position: int, decimal: str | None) -> pd.Series:
    cells = sheet.column(position)
    written = _written_factors(cells)
    others = sheet.emptied(position, written.notna().to_numpy()).column(position)
    numbers = parse_numbers(sheet, others, decimal)
    sheet.refuse_any(cells, (numbers <= 0) | (written <= 0), "cannot be a dilution. Give a factor such as 10, or 1/10.")

    are_shares = (numbers < 1).any() and not (numbers > 1).any()
    if are_shares and not _SAYS_FACTOR.search(bare_header(str(cells.name))):
        share = numbers.min()
        sheet.warn(
            f"column {quoted(cells.name)} is read as the fraction of sample in the dilution, so {share:g} multiplies a "
            f"result by {1 / share:g}. To confirm this, write 1/{1 / share:g}. If the numbers are factors, name the "
            'column "dilution factor".'
        )
        numbers = 1 / numbers
    return written.fillna(numbers).fillna(1.0)


def add_dilutions(sheet: Sheet, table: pd.DataFrame, position: int, decimal: str | None, is_wide: bool) -> None:
    """Give the table its column ``dilution``, which is 1 for the standards."""
    factors = _parse_dilutions(sheet, position, decimal).loc[table.index].to_numpy()
    is_standard = table.x.notna().to_numpy()
    title = quoted(sheet.title(position))
    sheet.notes.append(f"Results are for the original samples, corrected for the dilutions in {title}.")

    of_standards = factors[is_standard]
    if not is_wide and table.x.nunique() == 1 and len(np.unique(of_standards)) > 1:
        for name in ("x", "x_sd"):
            if name in table:
                table[name] = table[name] / factors
        sheet.notes.append(
            "The standards are dilutions of one stock, so each one's value is the stock's value divided by its "
            "dilution."
        )
    elif not is_wide and (of_standards != 1).any():
        sheet.notes.append("The standards' values are used as written, without correction for their dilutions.")
    table["dilution"] = np.where(is_standard, 1.0, factors)


def diluted_rows(cells: pd.Series, x: pd.Series) -> BoolArray:
    """Return which rows would have another result or value if ``cells`` were their dilutions."""
    factors = _written_factors(cells).to_numpy()
    factors = np.where(np.isnan(factors), rough_numbers(cells), factors)
    # Some instruments write 0 for no dilution.
    is_diluted = ~np.isin(factors, (0, 1)) & ~is_missing(text_of(cells))
    is_standard = x.notna().to_numpy()
    are_of_one_stock = x.nunique() == 1 and cells[is_standard].nunique() > 1
    return np.asarray(is_diluted & (~is_standard | are_of_one_stock))
