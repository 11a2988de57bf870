"""Labels that the user gives for standards and checks, in which ``*`` stands for any text.

>>> entries_for(["std 1 a", "std 10", "blank"], ["std 1*", "std 10"], "the file")
{'std 1 a': 'std 1*', 'std 10': 'std 10'}

Labels and entries are both given as their ``label_key``.
"""

import re
from collections.abc import Collection
from fnmatch import fnmatchcase

from dyncal_pymc.errors import DataError, quoted


def _fits(key: str, entry: str) -> bool:
    # Only the star is special. A label may well hold a bracket or a question mark.
    return fnmatchcase(key, re.sub(r"([?\[])", r"[\1]", entry))


def fits_any(key: str, entries: Collection[str]) -> bool:
    return key in entries or any("*" in entry and _fits(key, entry) for entry in entries)


def _fixed_length(entry: str) -> int:
    return len(entry.replace("*", ""))


def entries_for(keys: Collection[str], entries: Collection[str], source: str) -> dict[str, str]:
    """The entry that each label comes under, if any: itself, or else the one that spells out most of it.

    An entry that is a label of the record just as it stands, star and all, is no wildcard.
    """
    literal = set(entries)
    wildcards = sorted((entry for entry in literal if "*" in entry and entry not in keys), key=_fixed_length)
    found = {}
    for key in keys:
        fitting = [key] if key in literal else [entry for entry in wildcards if key and _fits(key, entry)]
        if len(fitting) > 1 and _fixed_length(fitting[-1]) == _fixed_length(fitting[-2]):
            one, other = sorted(fitting[-2:])
            raise DataError(
                f"{source}: the label {quoted(key)} fits both {quoted(one)} and {quoted(other)}. Give it a value of "
                "its own, or make one of the two patterns more specific."
            )
        if fitting:
            found[key] = fitting[-1]
    return found
