"""What one or two levels cannot test: that zero reads zero, and that the response is straight in x and not in log x.

The default assumes both. Where the signs of the readings or the record's own names speak against that, it refuses.
"""

import re

from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.model.curves.level_medians import level_medians

# Quantities whose zero is a convention, as a header or a label names them.
RELATIVE_SCALE = re.compile(
    r"δ|‰|°|per ?mil|\bdelta(?![- ]?[89]\b)|\bd[ _(]*(2_?H|D(_H)?|13_?C|15_?N|1[78]_?(O|16)|34_?S)(?![a-z])|\bpH\b"
    r"|\btemp(erature)?\b|\((deg ?)?[CF]\)|\bmV\b",
    re.IGNORECASE,
)
POTENTIAL = re.compile(r"\bmV\b|potential|\bemf\b", re.IGNORECASE)
# Between two levels in this ratio, a line in x and one in log x differ by a fifth of the range.
FAR_APART = 5


def _names(data: Data) -> list[str]:
    """Return the headers and labels of the values and the responses."""
    reading = data.reading
    return [
        str(name) for name in (*reading.columns.get("x", []), *reading.columns.get("y", []), *reading.labels.values())
    ]


def require_plain_axis(data: Data) -> None:
    """Refuse two levels that may be an electrode's or a PCR's. They fit a line in x as well as one in log x."""
    levels, medians, _ = level_medians(data.standards.x.to_numpy(), data.standards.y.to_numpy())
    if len(levels) != 2 or not 0 < FAR_APART * levels[0] <= levels[1]:
        return
    if medians[1] < medians[0] or any(map(POTENTIAL.search, _names(data))):
        raise DataError(
            f"{data.source}: two levels cannot show whether the response is straight in x or in log x. For an "
            "electrode or qPCR, give log_x=True (--log-x). Otherwise give log_x=False (--no-log-x)."
        )


def why_no_true_zero(data: Data) -> str:
    """Return a sign that a value of zero does not read zero, or nothing."""
    for name in filter(RELATIVE_SCALE.search, _names(data)):
        return f"the zero of {quoted(name)} is only a convention"
    standards = data.standards
    if standards.x.min() < 0 or standards.y.median() < 0:
        return "a standard is negative, as on a delta scale"
    if (measured(data.unknown_readings).y < -0.1 * standards.y.max()).any():
        return "some samples read well below zero, as on a delta scale"
    return ""


def require_true_zero(data: Data) -> None:
    reason = why_no_true_zero(data)
    if reason:
        raise DataError(
            f"{data.source}: one level of standards fixes a curve only if zero reads zero, but {reason}. Add a "
            "standard at another value, or name the curve if you are sure of it (--curve)."
        )
