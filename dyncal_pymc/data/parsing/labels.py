"""Labels of samples, runs and instruments.

A label is always text, so ``007`` keeps its zeros. It is stored as typed, and compared with what the user asks for
whatever its case or spacing.
"""

import unicodedata

import pandas as pd

from dyncal_pymc.data.parsing.cells import text_of


def parse_labels(cells: pd.Series) -> pd.Series:
    """Text as typed, less the spaces around it, and with each accent stored one way."""
    text = text_of(cells)
    if text.str.isascii().all():
        return text
    normalized = {cell: unicodedata.normalize("NFC", cell).replace("\xa0", " ") for cell in text.unique()}
    return text.map(normalized)


def label_key(label: str) -> str:
    """What two spellings of one label share.

    >>> label_key("Std  1") == label_key("STD 1")
    True
    """
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words)
