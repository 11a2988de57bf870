"""A simulated laboratory: how its instrument behaves, and when it reads what.

With u the value as a share of the top standard, a reading is

    full_scale · (blank + offset[day] + gain[day] · signal(u) + noise)

    signal(u) = v · (1 − sag · v) · (1 + saturation) / (1 + saturation · v)        v = u ** power

after which the display may round it or clip it. A curved response has a sag, a power law has a power other than one,
and a logistic has a saturation too. Everything but ``full_scale`` and ``step`` is a share of full scale.

Calibrations start at nine in the morning, every day, every other day or every week. Most samples are read in a
calibration or in the hours after it. Times are in days since midnight before the first.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyncal_pymc.arrays import BoolArray, FloatArray

DESIGNS = ("one_point", "zero_span", "narrow", "even", "decades")
# For each form of response: how often it is drawn, and the designs that a laboratory would use for it.
RESPONSES = {
    "straight": (0.55, DESIGNS),
    "curved": (0.15, ("even", "decades")),
    "logistic": (0.15, ("decades",)),
    "power": (0.15, ("decades",)),
}
RUN_COUNTS = (1, 1, 2, 3, 5, 8, 12, 20, 50)
TERMS = {"origin": 1, "linear": 2, "quadratic": 3, "4pl": 4}
# The readings, beyond those that fix each run's curve, that a short record has to show its noise.
SPARE_READINGS = 4
LONG_RECORD = 8
HOUR = 1 / 24
MINUTE = HOUR / 60


@dataclass(frozen=True)
class Procedure:
    """``standards`` has each reading's ``day`` and ``x``.

    ``samples`` has each sample's ``day``, true ``x``, number of ``readings``, and whether it came ``between`` runs.
    """

    response: str
    curve: str
    levels: FloatArray
    run_days: FloatArray
    standards: pd.DataFrame
    samples: pd.DataFrame

    @property
    def keeps_origin(self) -> bool:
        """Whether a value of zero always reads zero."""
        return self.curve == "origin" or self.response == "power"


def _levels(design: str, response: str, rng: np.random.Generator) -> FloatArray:
    unit = rng.choice([1, 2, 5]) * 10.0 ** rng.integers(-2, 4)
    if response == "logistic":
        # A blank and a series of dilutions, as on a plate.
        return np.append(0, unit * rng.choice([2.0, 3.0]) ** np.arange(-6, 1))
    if design == "one_point":
        # A weighed standard or a certified gas is seldom a round number.
        return np.array([unit * round(rng.uniform(0.95, 1.05), 4)])
    if design == "zero_span":
        return np.array([0, unit])
    if design == "narrow":
        return unit * np.linspace(0.8, 1.2, rng.choice([3, 5]))
    if design == "even":
        steps = rng.choice([4, 5, 8])
        first = 0 if steps == 4 or rng.random() < 0.7 else 1
        return unit * np.arange(first, steps + 1) / steps
    decades = rng.integers(3, 6)
    multiples = [[1], [1, 3], [1, 2, 5]][rng.integers(1, 3) if decades == 3 else rng.integers(2)]
    ladder = np.outer(10.0 ** np.arange(decades), multiples).ravel()
    return unit / 100 * np.append(ladder, 10.0**decades)


def _curve(design: str, response: str, rng: np.random.Generator) -> str:
    if design == "one_point" or (design == "narrow" and rng.random() < 0.4):
        return "origin"
    return {"curved": "quadratic", "logistic": "4pl"}.get(response, "linear")


def _replicates(level_count: int, curve: str, full_runs: int, rng: np.random.Generator) -> int:
    replicates = int(rng.choice([1, 1, 2, 3] if level_count <= 3 else [1, 1, 1, 2]))
    if full_runs < LONG_RECORD:
        while full_runs * (level_count * replicates - TERMS[curve]) < SPARE_READINGS:
            replicates += 1
    return replicates


def _standards(full_run: FloatArray, run_days: FloatArray, checks: bool, spacing: float) -> pd.DataFrame:
    """Return every run in full, or with ``checks`` the first in full and then one standard from the upper middle."""
    check = full_run[[2 * len(full_run) // 3]]
    runs = []
    for number, start in enumerate(run_days):
        x = check if checks and number > 0 else full_run
        runs.append(pd.DataFrame({"day": start + spacing * np.arange(len(x)), "x": x}))
    return pd.concat(runs, ignore_index=True)


def _sample_values(design: str, levels: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    top = levels[-1]
    if design == "one_point":
        return top * rng.uniform(0.6, 1.2, count)
    if design == "decades":
        return np.exp(rng.uniform(np.log(levels[levels > 0][0]), np.log(top), count))
    return rng.uniform(max(levels[0], 0.02 * top), top, count)


def _sample_days(run_days: FloatArray, run_length: float, count: int, rng: np.random.Generator) -> pd.DataFrame:
    run = rng.integers(len(run_days), size=count)
    in_run = rng.random(count) < 0.5
    delay = np.where(in_run, run_length * rng.random(count), run_length + rng.uniform(0, 2 * HOUR, count))

    between = (rng.random(count) < 0.2) & (run < len(run_days) - 1)
    if between.any():
        gap = round(run_days[1] - run_days[0])
        # On a working day with no calibration, or if every day has one, late in the afternoon.
        whole_days = rng.integers(1, gap, count) if gap > 1 else 0
        hours = rng.uniform(0 if gap > 1 else 5, 9, count)
        delay = np.where(between, whole_days + hours * HOUR, delay)
    return pd.DataFrame({"day": run_days[run] + delay, "between": between})


def draw_procedure(design: str, response: str, runs: int, checks: bool, rng: np.random.Generator) -> Procedure:
    """Return one laboratory's way of using a design."""
    levels = _levels(design, response, rng)
    curve = _curve(design, response, rng)
    full_run = np.repeat(levels, _replicates(len(levels), curve, 1 if checks else runs, rng))
    run_days = 9 * HOUR + rng.choice([1, 1, 2, 7]) * np.arange(runs)
    # Some systems stamp each reading, and some the whole run.
    spacing = rng.choice([0, 0, 2, 5]) * MINUTE

    count = int(rng.integers(10, 17))
    samples = _sample_days(run_days, spacing * len(full_run), count, rng).sort_values("day", ignore_index=True)
    samples["x"] = _sample_values(design, levels, count, rng)
    samples["readings"] = rng.choice([1, 1, 1, 1, 2, 3], count)
    return Procedure(response, curve, levels, run_days, _standards(full_run, run_days, checks, spacing), samples)


NOISES = ("even", "proportional", "rounded", "clipped", "blunders")
DRIFTS = ("none", "by_day", "ageing", "bad_day", "step", "adjusted")
NORMAL_WIDTH = 2 * special.ndtri(0.975)
BLUNDER_RATE = 0.03


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Detector:
    """An instrument on an ordinary day. Its noise has a ``floor_sd``, and a ``relative_sd`` of the signal."""

    top: float
    full_scale: float
    blank: float
    sag: float
    floor_sd: float
    relative_sd: float = 0.0
    step: float = 0.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    power: float = 1.0
    saturation: float = 0.0

    def signal(self, x: FloatArray) -> FloatArray:
        share = (x / self.top) ** self.power
        return share * (1 - self.sag * share) * (1 + self.saturation) / (1 + self.saturation * share)

    def noise_sd(self, signal: FloatArray) -> FloatArray:
        return np.hypot(self.floor_sd, self.relative_sd * signal)

    def read(
        self, x: FloatArray, gain: FloatArray, offset: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray]:
        """Return the displayed responses, and which of them are clipped."""
        signal = gain * self.signal(x)
        response = rng.normal(self.blank + offset + signal, self.noise_sd(signal))
        within_limits = np.clip(response, *self.limits)
        shown = self.full_scale * within_limits
        if self.step:
            shown = np.round(shown, -round(np.log10(self.step)))
        return shown, within_limits != response

    def known_width(self, x: float, gain: float, readings: FloatArray) -> float:
        """Return the width in x of a 95% interval from these readings, for one who knows the day's curve and noise."""
        nearby = x * np.array([1 - 1e-6, 1 + 1e-6])
        slope = abs(self.full_scale) * gain * float(np.ptp(self.signal(nearby)) / np.ptp(nearby))
        sd = abs(self.full_scale) * float(self.noise_sd(gain * self.signal(np.array(x))))
        if self.step:
            return _rounded_width(readings, sd, self.step) / slope
        return float(NORMAL_WIDTH * sd / np.sqrt(len(readings)) / slope)


def _rounded_width(readings: FloatArray, sd: float, step: float) -> float:
    """Return the width of a 95% interval for the response behind rounded readings, by quadrature under a flat prior."""
    response = readings.mean() + (step + 5 * sd) * np.linspace(-1, 1, 2001)
    distance = np.abs(readings[:, None] - response)
    chances = special.ndtr((step / 2 - distance) / sd) - special.ndtr((-step / 2 - distance) / sd)
    cumulative = chances.prod(axis=0).cumsum()
    lower, upper = np.interp([0.025, 0.975], cumulative / cumulative[-1], response)
    return float(upper - lower)


def _lowest_signal(detector: Detector, procedure: Procedure) -> float:
    """Return the signal of the lowest standard that is not a blank."""
    levels = procedure.levels
    return float(detector.signal(levels[levels > 0][0]))


def _form(response: str, rng: np.random.Generator) -> dict[str, float]:
    """Return the fields of a detector that bend its response."""
    if response == "curved":
        return {"sag": rng.uniform(0.03, 0.2)}
    if response == "power":
        return {"power": 1 + rng.choice([-1, -1, 1]) * rng.uniform(0.03, 0.25)}
    if response == "logistic":
        # The top standard reads from two thirds to 95% of the plateau.
        return {"power": rng.uniform(0.8, 1.4), "saturation": _log_uniform(2, 20, rng)}
    return {}


def _plain_detector(procedure: Procedure, rng: np.random.Generator) -> Detector:
    """Return one with even noise, which leaves the lowest standard well clear of a blank."""
    form: dict[str, Any] = {"sag": 0.0} | _form(procedure.response, rng)
    exact = Detector(procedure.levels[-1], _log_uniform(0.1, 1e6, rng), blank=0.0, floor_sd=0.0, **form)
    lowest = _lowest_signal(exact, procedure)
    floor_sd = min(_log_uniform(0.001, 0.02, rng), lowest * _log_uniform(0.03, 0.2, rng))
    if procedure.keeps_origin:
        blank = 0.0
    elif lowest > 0.01 and rng.random() < 0.25:
        # A large standing signal, as from a bridge or an electrode.
        blank = _log_uniform(0.2, 5, rng)
    else:
        blank = min(lowest, 0.05) * rng.random()
    return replace(exact, blank=blank, floor_sd=floor_sd)


def _with_proportional_noise(detector: Detector, procedure: Procedure, rng: np.random.Generator) -> Detector:
    relative_sd = _log_uniform(0.005, 0.08, rng)
    # The floor matters only below the lowest standard, or about there.
    floor_sd = relative_sd * min(_lowest_signal(detector, procedure), 0.05) * _log_uniform(0.2, 2, rng)
    return replace(detector, floor_sd=floor_sd, relative_sd=relative_sd)


def _with_rounding(detector: Detector, rng: np.random.Generator) -> Detector:
    """The last digit is from one to six noise sds."""
    step = 10.0 ** round(float(np.log10(detector.full_scale * detector.floor_sd)))
    step_share = min(detector.floor_sd * _log_uniform(1, 3, rng), 0.02)
    floor_sd = step_share / _log_uniform(1, 6, rng)
    return replace(detector, step=step, full_scale=step / step_share, floor_sd=floor_sd)


def _with_clipping(detector: Detector, procedure: Procedure, rng: np.random.Generator) -> Detector:
    """Return a display that shows nothing below zero, or a converter that runs out of range."""
    levels = procedure.levels
    if levels[0] == 0 and rng.random() < 0.4:
        return replace(detector, blank=0.0, limits=(0.0, np.inf))
    if len(levels) >= 5:
        highest = levels[-2] + rng.uniform(0.3, 0.8) * (levels[-1] - levels[-2])
    else:
        # With so few levels, an analyst would not go on with one of them off the scale.
        highest = levels[-1] * rng.uniform(1.08, 1.2)
    ceiling = detector.blank + float(detector.signal(highest))
    return replace(detector, limits=(-np.inf, ceiling))


def draw_detector(noise: str, procedure: Procedure, rng: np.random.Generator) -> Detector:
    """Return a detector that suits the procedure's standards."""
    detector = _plain_detector(procedure, rng)
    if noise == "proportional":
        return _with_proportional_noise(detector, procedure, rng)
    if noise == "rounded":
        detector = _with_rounding(detector, rng)
    if noise == "clipped":
        return _with_clipping(detector, procedure, rng)
    falls = detector.blank > 0.2 and rng.random() < 0.4
    return replace(detector, full_scale=-detector.full_scale) if falls else detector


def draw_drift(
    drift: str, days: FloatArray, procedure: Procedure, detector: Detector, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return the gain and the offset at each of these times. A line through the origin and a power law keep theirs."""
    date = days.astype(int)
    gain = np.ones(len(days))
    offset = np.zeros(len(days))
    offset_sd = 0.0 if procedure.keeps_origin else detector.floor_sd * rng.uniform(0, 2)
    if drift == "by_day":
        gain += rng.normal(0, _log_uniform(0.005, 0.05, rng), date.max() + 1)[date]
        offset += rng.normal(0, offset_sd, date.max() + 1)[date]
    elif drift == "ageing":
        # A lamp or a column loses up to a third, and takes at least a fortnight over it.
        age = days / max(days.max(), 14)
        gain *= (1 - _log_uniform(0.03, 0.33, rng)) ** age
        offset += rng.normal(0, 3 * offset_sd) * age
    elif drift == "bad_day":
        is_bad = date == int(rng.choice(procedure.run_days))
        gain += is_bad * rng.choice([-1, -1, 1]) * rng.uniform(0.05, 0.25)
        offset += is_bad * rng.normal(0, 3 * offset_sd)
    elif drift == "step":
        # Someone services the instrument one night, and nobody notes it.
        is_later = date > rng.integers(date.max() + 1)
        gain += is_later * rng.choice([-1, 1]) * _log_uniform(0.03, 0.3, rng)
        offset += is_later * rng.normal(0, 5 * offset_sd)
    elif drift == "adjusted":
        # The gain sags at a pace of its own after each adjustment, which is made just before a run.
        last = np.maximum(np.searchsorted(procedure.run_days, days + MINUTE, side="right") - 1, 0)
        usual_gap = np.ptp(procedure.run_days) / max(len(procedure.run_days) - 1, 1) or 7
        paces = _log_uniform(0.01, 0.08, rng) * rng.uniform(0.7, 1.3, len(procedure.run_days)) / usual_gap
        gain -= paces[last] * (days - procedure.run_days[last])
    return gain, offset


def with_as_found(procedure: Procedure) -> Procedure:
    """Return the procedure with each later run read twice: as found, and then as left after an adjustment."""
    standards = procedure.standards
    run = np.searchsorted(procedure.run_days, standards.day + MINUTE, side="right") - 1
    later = standards[run > 0]
    length = standards.day[run == 0].max() - procedure.run_days[0]
    as_found = later.assign(day=later.day - length - 30 * MINUTE)
    return replace(
        procedure, standards=pd.concat([standards, as_found]).sort_values("day", kind="stable", ignore_index=True)
    )


def with_late_samples(procedure: Procedure, rng: np.random.Generator) -> Procedure:
    """Return the procedure with some samples read hours or weeks after its only calibration."""
    samples = procedure.samples
    is_late = rng.random(len(samples)) < 0.3
    delays = np.exp(rng.uniform(np.log(3 * HOUR), np.log(30), len(samples)))
    late = samples.assign(day=samples.day + is_late * delays, between=is_late)
    return replace(procedure, samples=late.sort_values("day", ignore_index=True))


def with_blunders(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return what was really in each standard's vial, when a few were made up or injected wrongly. At least one was."""
    filled = np.flatnonzero(x > 0)
    count = max(1, rng.binomial(len(filled), BLUNDER_RATE))
    wrong = rng.choice(filled, count, replace=False)
    really = x.copy()
    really[wrong] *= rng.choice([0.1, 0.5, 0.7, 0.85, 1.15, 1.3, 2], count)
    return really
