"""Run effects: each run has a disturbance of its own, which is gone by the next.

    curve in run r = the drifting curve + effect[r]
    effect[r]      ~ N(0, run_sd²)        for each of offset, gain and shape
    run_sd         ~ WideHalfNormal, with the range in ``base/prior_scales.py``

An unknown that is read in or near a run shares that run's effect. Any other has a new one. A run in which the response
is flat is *dead*: no effect could explain it, so it is left out.
"""

from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import counted, listed, printable
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.fading_priors import PASSING_SHARE, SIZE, fading_ranges, run_prior
from dyncal_pymc.model.components.base.prior_scales import PriorScales, part_prior, part_ranges
from dyncal_pymc.model.components.base.state_blocks import KnownPath, StateBlock
from dyncal_pymc.model.durations import duration_on_clock
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Parameter, Unit
from dyncal_pymc.model.record.runs import ONE_SITTING, Runs, run_names, run_spans
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# The default window is this share of the usual time between runs, and for dates at most one sitting.
WINDOW_SHARE = 0.1
# Samples follow their standards, so the next run claims one only if it is this many times nearer.
NEARER = 10


@dataclass(frozen=True)
class RunEffects(Component):
    """``window`` is how long before or after a run an unknown belongs to it. ``fades`` is as in ``FreeDrift``."""

    window: float | str | timedelta | None = field(default=None, repr=False)
    fades: bool = False

    def parameters(self) -> list[Parameter]:
        prior = run_prior if self.fades else part_prior
        auxiliary_vars = (SIZE, PASSING_SHARE) if self.fades else ()
        return [
            Parameter(
                "run_sd",
                prior,
                meaning="size of the run effects",
                dim="part",
                unit=Unit.Y,
                source="drift",
                auxiliary_vars=auxiliary_vars,
            )
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        return fading_ranges(scales) if self.fades else part_ranges(scales)

    def runs(self, data: Data) -> Runs:
        window = _default_window(data) if self.window is None else duration_on_clock(data, "run_window", self.window)
        of_unknowns = _runs_by_time(data, window)
        if "run" in data.table:
            of_unknowns = _runs_by_name(data, of_unknowns)
        return Runs(of_unknowns.astype(np.int64), window)

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        basis = record.basis_of(record.drifting_parts)
        return Contribution(states=[EffectStates(name="effect", scope="run", basis=basis)])

    def findings(self, record: StandardisedRecord) -> list[Finding]:
        assert record.runs is not None
        data = record.data
        dead = record.runs.dead
        if not len(dead):
            return []
        rows = data.standards[data.standards.run.isin(dead)]
        named = [f"{printable(run.time.iloc[0])} ({data.place(run.index.min())})" for _, run in rows.groupby("run")]
        unknowns = counted(int(record.unknowns.silent.sum()), "unknown")
        return [
            caution(
                "dead_run",
                f"The response is flat in {counted(len(dead), 'dead run')}. The runs at these times are left out: "
                f"{listed(named)}. The results of the {unknowns} read in such a run show only the prior, and are "
                "flagged dead_run. Read those samples again.",
            )
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectStates(StateBlock):
    """The current run's effect. Its scope makes the transition zero wherever a run begins."""

    def usual_sd(self, steps: Steps) -> ArrayOrTensor:
        return steps.part_sd("run_sd")

    def variance(self, steps: Steps) -> ArrayOrTensor:
        return steps["new_run"] * self.usual_sd(steps) ** 2

    def draw_new(self, steps: Steps, shape: tuple[int, int, int], rng: np.random.Generator) -> FloatArray:
        """Return the effects of runs that have no standards, shaped (draw, run, state)."""
        return self.usual_sd(steps).swapaxes(-1, -2) * rng.standard_normal(shape)

    def draw_between(self, path: KnownPath, times: FloatArray, runs: IntArray, rng: np.random.Generator) -> FloatArray:
        """Return the effect of each run that the filter has seen, and a new one for any other."""
        if path.smooth:
            seen, first_step = np.unique(path.runs, return_index=True)
            step = first_step[np.minimum(np.searchsorted(seen, runs), len(seen) - 1)]
        else:
            step = np.maximum(path.step_before(times), 0)
        draws, _, size = path.states.shape
        _, first, place = np.unique(runs, return_index=True, return_inverse=True)
        new = self.draw_new(path.steps_over(np.ones(len(first)), times[first]), (draws, len(first), size), rng)
        was_seen = path.runs[step] == runs
        return np.where(was_seen[:, None], path.states[:, step], new[:, place])


def _default_window(data: Data) -> float:
    starts, _ = run_spans(data)
    window = WINDOW_SHARE * float(np.median(np.diff(starts))) if len(starts) > 1 else np.inf
    return min(window, ONE_SITTING) if data.dated else window


def _runs_by_time(data: Data, window: float) -> IntArray:
    """Return each unknown's run. Those near none have a new run for each distinct time."""
    time = data.clock(data.unknowns.time)
    starts, ends = run_spans(data)
    before = np.searchsorted(starts, time, side="right") - 1
    since = np.where(before >= 0, np.maximum(time - ends[before], 0), np.inf)
    until = np.append(starts, np.inf)[before + 1] - time

    # The margin keeps a tie on one side, whatever the units of time.
    reach = window * (1 + 1e-9)
    near_earlier = (before >= 0) & (since <= reach)
    near_later = np.isfinite(until) & (until <= reach)
    joins_later = near_later & (~near_earlier | (NEARER * until < since))
    alone = len(starts) + np.unique(time, return_inverse=True)[1]
    return np.select([joins_later, near_earlier], [before + 1, before], alone)


def _runs_by_name(data: Data, by_time: IntArray) -> IntArray:
    """The run column overrules the times. A name that no standard has is a run too: its unknowns share an effect."""
    names, stated = run_names(data)
    found = names.get_indexer(stated)
    unseen = len(names) + len(by_time) + pd.factorize(stated, sort=True)[0]
    return np.select([np.asarray(stated == ""), found < 0], [by_time, unseen], found)
