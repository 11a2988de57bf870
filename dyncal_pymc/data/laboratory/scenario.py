"""``LabScenario``: a kind of laboratory, and the simulated records that it gives.

A scenario fixes any of the design, the noise, the drift and the schedule. Each record draws the rest afresh, with its
own units, gain, size of noise and samples.
"""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import BoolArray, FloatArray
from dyncal_pymc.data.laboratory.instrument import (
    DESIGNS,
    DRIFTS,
    NOISES,
    RESPONSES,
    RUN_COUNTS,
    Detector,
    Procedure,
    draw_detector,
    draw_drift,
    draw_procedure,
    with_as_found,
    with_blunders,
    with_late_samples,
)
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, quoted, require_choice, require_count
from dyncal_pymc.size_limits import require_memory

FIRST_MIDNIGHT = pd.Timestamp("2024-03-04")
CHOICES = {"design": DESIGNS, "noise": NOISES, "drift": DRIFTS, "response": tuple(RESPONSES)}
SHARE_WITH_CHECKS = 0.25
SHARE_OVER_RANGE = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LabRecord(Data):
    """``Data`` from a simulated laboratory. Each array has an entry for each row of ``unknowns``.

    Attributes:
        scenario: The scenario, with what was drawn for this record filled in.
        curve: The name of the curve that the laboratory would choose, which is the true one.
        log_axes: Whether that curve is of log y against log x, as a power law is.
        true_x0: The unknown's value.
        clipped: Whether any of its readings was clipped.
        between_runs: Whether it was read away from any calibration.
        known_width: The width of a 95% interval from its readings, if the curve and the noise were known.
    """

    scenario: "LabScenario"
    curve: str
    log_axes: bool
    true_x0: FloatArray
    clipped: BoolArray
    between_runs: BoolArray
    known_width: FloatArray


@dataclass(frozen=True, kw_only=True, repr=False)
class LabScenario:
    """A kind of laboratory to simulate. Whatever is None is drawn for each record.

    Attributes:
        design: ``"one_point"``, ``"zero_span"``, ``"narrow"`` (80 to 120%), ``"even"`` or ``"decades"``.
        noise: ``"even"``, ``"proportional"``, ``"rounded"``, ``"clipped"`` or ``"blunders"``.
        drift: ``"none"``, ``"by_day"``, ``"ageing"``, ``"bad_day"``, ``"step"``, or ``"adjusted"`` at each run,
            with readings as found and as left.
        runs: The number of calibrations, or else from 1 to 50. A lone one also serves some samples for weeks.
        checks: Whether each run after the first is a single check standard.
        response: ``"straight"``, ``"curved"``, ``"logistic"`` or ``"power"``.
    """

    design: str | None = None
    noise: str | None = None
    drift: str | None = None
    runs: int | None = None
    checks: bool | None = None
    response: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        if self.runs is not None:
            require_count("runs", self.runs, 1)
            require_memory(1000 * self.runs, f"A record of {self.runs:,} runs", "Ask for fewer.")
        if self.checks not in (None, True, False):
            raise DataError(f"checks cannot be {quoted(self.checks)}. Give True or False.")
        if not self._responses():
            suited = " or ".join(RESPONSES[str(self.response)][1])
            raise DataError(f"A {self.response} response cannot have the design {self.design}. Use {suited}.")

    def _responses(self) -> list[str]:
        """Return the forms of response that this scenario allows."""
        suited = [name for name, (_, designs) in RESPONSES.items() if self.design in (None, *designs)]
        return [name for name in suited if self.response in (None, name)]

    def simulate(self, seed: int | np.random.Generator | None = None) -> LabRecord:
        """Return one record."""
        rng = np.random.default_rng(seed)
        shares = np.array([RESPONSES[name][0] for name in self._responses()])
        response = str(rng.choice(self._responses(), p=shares / shares.sum()))
        design = self.design or str(rng.choice(RESPONSES[response][1]))
        noise = self.noise or str(rng.choice(NOISES))
        drift = self.drift or str(rng.choice(DRIFTS))
        runs = self.runs or int(rng.choice(RUN_COUNTS))
        wants_checks = rng.random() < SHARE_WITH_CHECKS if self.checks is None else self.checks
        checks = bool(wants_checks and runs > 1 and (drift != "adjusted" or self.checks))

        procedure = draw_procedure(design, response, runs, checks, rng)
        if runs == 1:
            procedure = with_late_samples(procedure, rng)
        elif drift == "adjusted":
            procedure = with_as_found(procedure)
        detector = draw_detector(noise, procedure, rng)
        if np.isfinite(detector.limits[1]):
            procedure = _with_samples_over_range(procedure, rng)
        readings = _planned_readings(procedure)
        contents = readings.x.to_numpy(copy=True)
        if noise == "blunders":
            is_standard = (readings.unknown < 0).to_numpy()
            contents[is_standard] = with_blunders(contents[is_standard], rng)
        gain, offset = draw_drift(drift, readings.day.to_numpy(), procedure, detector, rng)
        y, clipped = detector.read(contents, gain, offset, rng)

        drawn = LabScenario(design=design, noise=noise, drift=drift, runs=runs, checks=checks, response=response)
        return _record(drawn, procedure, detector, readings.assign(y=y, clipped=clipped, gain=gain))

    def __repr__(self) -> str:
        fixed = [f"{name}={value!r}" for name, value in asdict(self).items() if value is not None]
        return f"LabScenario({', '.join(fixed)})"


def _with_samples_over_range(procedure: Procedure, rng: np.random.Generator) -> Procedure:
    """Some samples are far stronger than anyone expected."""
    samples = procedure.samples
    is_strong = rng.random(len(samples)) < SHARE_OVER_RANGE
    strong = procedure.levels[-1] * rng.uniform(1.25, 1.8, len(samples))
    return replace(procedure, samples=samples.assign(x=np.where(is_strong, strong, samples.x)))


def _planned_readings(procedure: Procedure) -> pd.DataFrame:
    """Return every reading's ``day``, ``x`` and number of ``unknown``, which is -1 for a standard, in order of time."""
    samples = procedure.samples
    of_samples = samples.loc[samples.index.repeat(samples.readings), ["day", "x"]].reset_index(names="unknown")
    readings = pd.concat([procedure.standards.assign(unknown=-1), of_samples])
    return readings.sort_values("day", kind="stable", ignore_index=True)


def _record(scenario: LabScenario, procedure: Procedure, detector: Detector, readings: pd.DataFrame) -> LabRecord:
    is_standard = readings.unknown < 0
    table = pd.DataFrame(
        {
            "time": (FIRST_MIDNIGHT + pd.to_timedelta(readings.day, unit="D")).dt.round("s"),
            "x": readings.x.where(is_standard),
            "y": readings.y,
            "sample": [f"s{number + 1}" if number >= 0 else "" for number in readings.unknown],
        }
    )
    by_unknown = readings[~is_standard].groupby("unknown")
    widths = [detector.known_width(own.x.iloc[0], own.gain.iloc[0], own.y.to_numpy()) for _, own in by_unknown]
    return LabRecord(
        table.rename_axis("row"),
        "simulated data",
        scenario=scenario,
        curve=procedure.curve,
        log_axes=procedure.response == "power",
        true_x0=procedure.samples.x.to_numpy(),
        clipped=by_unknown.clipped.any().to_numpy(),
        between_runs=procedure.samples.between.to_numpy(),
        known_width=np.array(widths),
    )
