"""Proportional gain: when the gain changes severalfold, what rides on the signal changes with it.

    signal at time t                   = relative_gain[t] · the typical signal
    sd of any change of gain or shape  = relative_gain[t] · its parameter

So a detector that has lost half its gain has half the growing noise, and drifts by the same per cent as before. The
offset and the noise's floor stay as they are.

``relative_gain`` is a rough figure from each run's standards (``record/pilot.py``), and not the gain that the
filter finds. That keeps the system linear. It sets only variances, so an error of a few per cent does no harm.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.lookups import GAIN
from dyncal_pymc.model.parameters import Input
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# The filters may go on though new rows have changed an earlier rough gain by this share.
TOLERANCE = 0.1


@dataclass(frozen=True)
class ProportionalGain(Component):
    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        # On a log axis of y, the noise and the drift are in proportion already.
        if record.units.y.log or "gain" not in record.drifting_parts:
            return Contribution()
        gain = np.interp(grid.times, record.series.time, record.rough_gain)
        inputs = {GAIN: Input(gain, ("step",), gradual=True)}
        for dim, parts in {"part": record.drifting_parts, "line_part": record.line_parts}.items():
            inputs[f"{dim}_follows_gain"] = Input(np.array([float(part != "offset") for part in parts]), (dim,))
        return Contribution(inputs=inputs)

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        if GAIN not in before:
            return ""
        filtered = slice(before["step"][-1] + 1)
        is_same = np.allclose(after[GAIN][filtered], before[GAIN][filtered], rtol=TOLERANCE, atol=0)
        return "" if is_same else "the new rows change the gain of an earlier run"
