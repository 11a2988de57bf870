"""The words of a header, so that ``Conc. (mg/L)`` and ``conc_ppm`` can both be recognised as ``conc``."""

import re
import unicodedata
from functools import lru_cache

# The units that may follow a header without brackets.
UNIT = (
    r"pp[mbt]v?|[kmμunp]?(?:g|mol|m)(?: ?[ /] ?[kmμud]?(?:l|g|mol))?|[mμun]?[va]|m?au|a u|cps|counts|%|°?[ck]|nm"
    r"|s|sec|min|h|hr|d|days|utc|local"
)
# "(sd)" and "(se)" are no units: they make it a column of something else.
_FROM_A_BRACKET_ON = r" ?[(\[](?!s[de][)\]]).*"
_UNIT_AT_THE_END = rf" ?[ /,] ?(?:in )?(?:{UNIT})$"


@lru_cache(4096)
def plain_header(header: str) -> str:
    """A header without its case or punctuation."""
    folded = unicodedata.normalize("NFKC", header[:200]).casefold()
    words = re.sub(r"[_.:#-]", " ", folded).split()
    return " ".join(words)


@lru_cache(4096)
def bare_header(header: str) -> str:
    """A header without its case, punctuation or unit.

    >>> [bare_header(header) for header in (" Conc. (mg/L)", "signal_mV", "Date/Time", "signal_sd")]
    ['conc', 'signal', 'date time', 'signal sd']
    """
    words = re.sub(_FROM_A_BRACKET_ON, "", plain_header(header))
    words = re.sub(_UNIT_AT_THE_END, "", words)
    return words.replace("/", " ")
