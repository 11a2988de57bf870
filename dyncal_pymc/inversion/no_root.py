"""The rule for the flag ``no_root``: a response that no value on the branch explains.

An unknown's posterior always exists, because its prior is proper. But when the response lies far beyond the curve's
vertex or asymptote, that posterior only piles up at the nearest point, and means nothing. Such an unknown gets no
value.

An unknown has no root if the mean curve does not reach its response on the branch, and the response is over four
predictive sds from the curve everywhere along the branch.
"""

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.inversion.curve_moments import CurveMoments
from dyncal_pymc.inversion.curve_paths import CurvePaths
from dyncal_pymc.inversion.noise_sweeps import near_the_standards
from dyncal_pymc.inversion.second_stage import UnknownDraws, reading_variances, rough_medians
from dyncal_pymc.model.record.unknowns import Unknowns

NO_ROOT_SD = 4.0
# The curve is searched at these distances on each side of its closest approach, and no further out than the last.
DISTANCES = np.geomspace(1e-2, 1e2, 25)
FARTHEST = 1e3
UNKNOWNS_AT_ONCE = 4096


def out_of_reach(unknowns: Unknowns, curves: CurveMoments, variance: FloatArray) -> BoolArray:
    """Apply the rule to mean responses that have this ``variance``."""
    marks = unknowns.landmarks(curves.mean)
    on_branch = (marks.roots >= marks.branch[:, :1]) & (marks.roots <= marks.branch[:, 1:])
    missed = np.flatnonzero(~on_branch.any(axis=1))
    offsets = np.concatenate([-DISTANCES, [0], DISTANCES])
    lost = np.zeros(len(variance), dtype=bool)
    for first in range(0, len(missed), UNKNOWNS_AT_ONCE):
        rows = missed[first : first + UNKNOWNS_AT_ONCE]
        x = curves.family.closest_points(marks, rows, offsets)
        mean, curve_var = curves.take(rows).response(x)
        within_reach = np.abs(unknowns.y[rows, None] - mean) <= NO_ROOT_SD * np.sqrt(curve_var + variance[rows, None])
        lost[rows] = ~(within_reach & (np.abs(x) < FARTHEST)).any(axis=1)
    return lost


def without_a_root(paths: CurvePaths, unknowns: Unknowns, values: UnknownDraws) -> BoolArray:
    """Apply the rule after a second stage, under the fit's own noise."""
    typical = near_the_standards(rough_medians(values.x, 50), unknowns)
    few = paths.about(20)
    of_one_reading = unknowns.total(reading_variances(few, unknowns, typical).mean(axis=0)) / unknowns.count
    share = 1 / unknowns.count + np.median(few.equations().persistent_share)
    return out_of_reach(unknowns, values.curves, of_one_reading * share)


def no_root_warning(data: Data, rows: np.ndarray, outcome: str) -> Finding:
    """Name these rows of ``data.unknowns``, and say what has become of them."""
    readings = data.unknown_readings
    first_readings = readings[readings.unknown.isin(rows)].drop_duplicates("unknown")
    places = [data.place(row) for row in first_readings.index]
    subject = "it is" if len(rows) == 1 else "they are"
    return caution(
        "no_root",
        f"No value on the curve gives the response of {counted(len(rows), 'unknown')}, so {subject} {outcome}. Check "
        f"the reading ({listed(places)}). If the sample is too concentrated, dilute it and read it again.",
    )
