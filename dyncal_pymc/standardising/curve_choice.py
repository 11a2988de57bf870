"""``choose_curve``: the curve and the axes of a spec that leaves them open, from how well each predicts the standards.

Each candidate has a score (``curve_score.py``) and a handicap, so that the simpler of two wins when they are
close. A log axis has no place for a blank or for a response of zero. So the curves that take every reading are ranked
first, and the winner then meets the others on the readings that all of them can take.

One or two levels cannot test that zero reads zero, nor that the response is straight in x and not in log x. Both are
assumed. Where the signs of the readings or the record's own names speak against that, the record is refused.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.censoring import measured
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted
from dyncal_pymc.model.curves.family import level_medians, tamed
from dyncal_pymc.model.record.resolution import reading_step
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.options.model import AUTO
from dyncal_pymc.screening.axes import can_calibrate, has_log_x, leaves_out_blanks
from dyncal_pymc.screening.screen import screen
from dyncal_pymc.standardising.curve_score import Score, curve_score
from dyncal_pymc.standardising.standards import units_of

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


class Candidate(NamedTuple):
    """A curve on its axes, its name in a sentence, and how much better than a line it must score."""

    curve: str
    log_x: bool
    log_y: bool
    name: str
    handicap: float


LINE = Candidate("linear", False, False, "a line", 0)
LINE_ON_LOG_X = Candidate("linear", True, False, "a line on log x", 3)
ORIGIN = Candidate("origin", False, False, "a line through the origin", -1)
# The first that a spec allows is the one to beat.
CANDIDATES = (
    LINE,
    LINE_ON_LOG_X,
    Candidate("linear", False, True, "a line on log y", 4),
    Candidate("linear", True, True, "a line on log x and log y", 3),
    ORIGIN,
    Candidate("quadratic", False, False, "a quadratic", 0.5),
    Candidate("quadratic", True, False, "a quadratic on log x", 4),
    Candidate("quadratic", False, True, "a quadratic on log y", 5),
    Candidate("quadratic", True, True, "a quadratic on log x and log y", 4),
    Candidate("4pl", False, False, "a logistic (4pl)", 3),
    Candidate("4pl", False, True, "a logistic (4pl) on log y", 8),
)
# The further handicap of a curve that leaves out the blanks, and so has one level less to pass through.
LOST_BLANKS = 2
# That of a curve which leaves a single reading to show the noise, and so may fit well by chance.
ONE_TO_SPARE = 2
# So many readings of an instrument are scored. A misfit that they do not show is small beside the noise.
MOST_READINGS = 120
# Values of x count as one level unless they differ by about this share of their range.
LEVEL_WIDTH = 0.05
# Standards within this share of their size say little of an intercept.
ONE_LEVEL = 0.1
# An intercept that the standards show to be within so many noise sds of zero can be left out.
NEGLIGIBLE = 0.5
# A log axis of y may lose this share of the standards, which have failed and read zero.
MOST_LOST = 0.05
# A user gives these on the axes of the fit, so with any of them the axes are not ours to change.
IN_USERS_UNITS = ("priors", "max_noise_var", "prior_scale", "usual_scale", "usual_change", "x_scaling", "y_scaling")


class Choice(NamedTuple):
    """A spec that names its curve, and one line that says why if that was chosen."""

    spec: Spec
    reason: str


class _Standards(NamedTuple):
    """The readings of one instrument that are scored, and the step to which they are rounded."""

    table: pd.DataFrame
    step: float

    def usable(self, spec: Spec) -> pd.DataFrame:
        """Return the readings that have a place on a spec's axes."""
        x, y = self.table.x, self.table.y
        return self.table[~((x == 0) & leaves_out_blanks(spec) | (y <= 0) & spec.log_y)]

    def common_to(self, specs: Iterable[Spec]) -> "_Standards":
        """Return the same, with only those readings scored that all the specs can take."""
        usable = [self.table.index.isin(self.usable(spec).index) for spec in specs]
        return self._replace(table=self.table.assign(is_scored=np.all(usable, axis=0)))


def choose_curve(data: Data, spec: Spec) -> Choice:
    """Return the spec with a curve and axes. Instruments that are fitted together get the same."""
    if spec.curve != AUTO:
        return Choice(spec, "")
    records = list(data.by_instrument.values()) or [data]
    for record in records:
        record.require_standards()
    specs = _allowed(spec)
    default = next(iter(specs))

    if ORIGIN in specs and all(record.standards.x.nunique() == 1 for record in records):
        for record in records:
            require_true_zero(record)
        return Choice(specs[ORIGIN], f"Chose {ORIGIN.name}, since there is one level. Zero must read zero.")
    if default == LINE and LINE_ON_LOG_X in specs:
        for record in records:
            require_plain_axis(record)
    if any(why_no_true_zero(record) for record in records):
        specs.pop(ORIGIN, None)

    standards = [_standards_to_score(record, specs[default]) for record in records]
    takes_all = {each: own for each, own in specs.items() if each == default or not (each.log_x or each.log_y)}
    first, lead = _best(default, takes_all, standards)
    others = {each: own for each, own in specs.items() if each == first or each not in takes_all}
    winner, further_lead = _best(first, others, standards)
    return Choice(specs[winner], _reason(winner, default if winner == first else first, further_lead or lead))


def _reason(winner: Candidate, beaten: Candidate, lead: float) -> str:
    if lead <= 0:
        return f"Chose {winner.name}: no other curve predicts the standards clearly better."
    return f"Chose {winner.name}: it predicts the standards better than {beaten.name}, by {lead:.1f} in log score."


def _allowed(spec: Spec) -> dict[Candidate, Spec]:
    """Return the spec of each candidate that agrees with the user's other fields."""
    is_tied = any(getattr(spec, name) for name in IN_USERS_UNITS) or not isinstance(spec.x0_prior, str)
    log_x, log_y = (bool(axis) if is_tied else axis for axis in (spec.log_x, spec.log_y))
    specs = {}
    for each in CANDIDATES:
        with suppress(DataError):
            own = replace(spec, curve=each.curve, log_x=each.log_x, log_y=each.log_y)
            if log_x in (None, has_log_x(own)) and log_y in (None, each.log_y):
                specs[each] = own
    # Fields that suit no curve are refused as they would be with a line.
    return specs or {LINE: replace(spec, curve="linear")}


def _standards_to_score(data: Data, spec: Spec) -> _Standards:
    """Return the readings that any curve would use, or a sample of them that keeps every level and whole runs."""
    screening = screen(data, replace(spec, clipping=True, run_effects=True, outliers=False, drift_monitors=()))
    data, standards = screening.data, screening.standards
    standards = standards.assign(y=tamed(standards.x.to_numpy(), standards.y.to_numpy()))
    step = spec.resolution or reading_step(standards.x.to_numpy(), standards.y.to_numpy(), np.empty(0))

    rng = np.random.default_rng(0)
    run_order = rng.permutation(data.standards.run.max() + 1)[standards.run]
    shuffled = standards.iloc[np.lexsort((rng.permutation(len(standards)), run_order))]
    repeat = shuffled.groupby("x").cumcount().to_numpy()
    sample = shuffled.iloc[np.argsort(repeat, kind="stable")[:MOST_READINGS]]
    return _Standards(sample.assign(time=data.clock(sample.time)), step)


def _levels_apart(x: FloatArray) -> int:
    places = (x - x.min()) / (np.ptp(x) or 1.0)
    return len(np.unique(np.round(places / LEVEL_WIDTH)))


def _level_count(x: FloatArray) -> int:
    """Count the levels that are well apart. Those of a dilution series are so on a log axis."""
    above_zero = x[x > 0]
    if not len(above_zero) or above_zero.max() < 2 * above_zero.min():
        return _levels_apart(x)
    return max(_levels_apart(x), _levels_apart(np.log(above_zero)) + int(x.min() <= 0))


def _turns_unseen(table: pd.DataFrame) -> bool:
    """Return whether three levels read in order, though the quadratic through them turns back between two."""
    levels, medians, _ = level_medians(table.x.to_numpy(), table.y.to_numpy())
    if len(levels) != 3 or np.diff(medians).prod() <= 0:
        return False
    slope = np.polynomial.Polynomial.fit(levels, medians, 2).deriv()
    return bool(slope(levels[0]) * slope(levels[-1]) < 0)


def _can_be_scored(candidate: Candidate, spec: Spec, standards: _Standards) -> bool:
    """Return whether the readings test the curve. A log axis must have a level to spare, to show that it is right."""
    x, y = standards.table.x, standards.table.y
    if (has_log_x(spec) and x.min() < 0) or (spec.log_y and (y[x != 0] <= 0).mean() > MOST_LOST):
        return False
    table = standards.usable(spec)
    if not can_calibrate(table, spec) or table.y.nunique() < 2:
        return False
    levels = table.x.to_numpy()
    if candidate.curve == "quadratic" and _turns_unseen(table):
        return False
    if candidate.log_x or candidate.log_y:
        return _level_count(levels[levels != 0]) > spec.family.levels_needed
    return _level_count(levels) >= max(spec.family.levels_needed, 2)


def _best(holder: Candidate, specs: dict[Candidate, Spec], standards: list[_Standards]) -> tuple[Candidate, float]:
    """Return the candidate with the best score after its handicap, and its lead over the ``holder``."""
    entered = [each for each in specs if all(_can_be_scored(each, specs[each], own) for own in standards)]
    if not set(entered) - {holder}:
        return holder, 0.0
    entered = list(dict.fromkeys([holder, *entered]))
    standards = [own.common_to(specs[each] for each in entered) for own in standards]
    scores = {each: [_score(specs[each], own) for own in standards] for each in entered}
    if holder == LINE and not all(map(_may_lack_intercept, scores[LINE], standards)):
        scores.pop(ORIGIN, None)
    totals = {each: sum(score.log_density for score in own) for each, own in scores.items()}
    winner = max(totals, key=lambda each: totals[each] - _handicap(each, specs[each], standards))
    return winner, totals[winner] - totals[holder]


def _handicap(candidate: Candidate, spec: Spec, standards: list[_Standards]) -> float:
    loses_blanks = candidate.log_x and any((own.table.x == 0).any() for own in standards)
    to_spare = sum(len(own.usable(spec)) - spec.family.levels_needed for own in standards)
    is_bent = spec.family.levels_needed > 2
    return candidate.handicap + LOST_BLANKS * loses_blanks + ONE_TO_SPARE * (is_bent and to_spare < 2)


def _score(spec: Spec, standards: _Standards) -> Score:
    table = standards.usable(spec)
    return curve_score(table, spec.family, units_of(table, spec), standards.step)


def _may_lack_intercept(of_line: Score, standards: _Standards) -> bool:
    """Return whether the origin is safe. An intercept that is merely not significant would still bias low samples."""
    x = standards.table.x
    return of_line.intercept < NEGLIGIBLE or x.max() - x.min() < ONE_LEVEL * x.max()
