"""Drift monitors: stable samples of unstated value, such as a pooled QC sample, read throughout a sequence.

    y             = curve(monitor_value) + noise        at each of a monitor's readings
    monitor_value ~ Normal(its reading between two levels, the gap between them)        on the axis of x

So a monitor is a standard whose value is sampled. Its readings near a calibration fix that value, and the others show
how the curve has moved. The value's uncertainty reaches every unknown that the monitor corrects. The prior is wide
beside that uncertainty. It keeps a monitor that scatters widely from being explained by a far value and a wild gain.

``data/monitor_runs.py`` puts the readings among the standards.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, IntArray, Tensor
from dyncal_pymc.errors import printable
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.lookups import Lookup
from dyncal_pymc.model.parameters import Given, Input, Parameter, Unit
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# In sds of the standards: that of the prior of a monitor that does not read between two levels.
PRIOR_SD = 3.0
# However close the levels, the prior's sd is at least this share of the way from the lowest.
LEAST_SHARE = 0.25


def _prior(log_x: bool, name: str, given: Given) -> Tensor:
    import pymc as pm

    dims = [dim for dim in (given.instrument_dim, "monitor") if dim]
    centre = given.data("monitor_centre")
    spread = given.data("monitor_spread")
    guess = given.start_from("monitor_guess")
    if log_x:
        return pm.LogNormal(name, np.log(10) * centre, np.log(10) * spread, dims=dims, initval=guess)
    return pm.Normal(name, centre, spread, dims=dims, initval=guess)


def _spreads(record: StandardisedRecord, guesses: FloatArray) -> FloatArray:
    """Return the standardised sd of each monitor's prior."""
    levels = np.unique(record.x[~record.is_monitor].clip(*record.unknowns.span))
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    # A guess that was held within the standards lies on the last level, to within rounding.
    widest = np.maximum(*(gaps[np.searchsorted(levels, guesses + margin)] for margin in (-1e-5, 1e-5)))
    is_read = np.isin(guesses, record.x[record.is_monitor])
    return np.where(is_read, np.maximum(widest, LEAST_SHARE * (guesses - levels[0])), np.inf).clip(max=PRIOR_SD)


@dataclass(frozen=True)
class DriftMonitors(Component):
    labels: tuple[str, ...] = field(repr=False)
    log_x: bool = False
    samples_values = True

    def parameters(self) -> list[Parameter]:
        prior = partial(_prior, self.log_x)
        return [Parameter("monitor_value", prior, dim="monitor", unit=Unit.X, sharing="own", replaceable=False)]

    def _guesses(self, record: StandardisedRecord) -> FloatArray:
        """Standardised. One of several instruments may not have read a monitor."""
        labels = record.standards["sample"][record.is_monitor]
        rough = pd.Series(record.x[record.is_monitor], labels).groupby(level=0).first()
        return np.asarray(rough.reindex(self.labels, fill_value=0.0).clip(-(PRIOR_SD**2), PRIOR_SD**2))

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        guesses = scales.by_instrument([self._guesses(record) for record in scales.instruments])
        spreads = scales.by_instrument([_spreads(record, self._guesses(record)) for record in scales.instruments])
        x = scales.units.x
        return {
            "monitor_guess": x.outward(guesses),
            "monitor_centre": x.linear.outward(guesses),
            "monitor_spread": x.spread * spreads,
        }

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        return Contribution(coords={"monitor": pd.Index([printable(label) for label in self.labels])})

    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        labels = record.data.table["sample"][rows].to_numpy()
        reads = (labels[:, None] == np.array(self.labels, dtype=object)) & record.data.is_monitor(rows)[:, None]
        return {"reads_monitor": Input(reads.astype(float), ("reading", "monitor"))}

    def value(self, readings: Lookup, so_far: ArrayOrTensor) -> ArrayOrTensor:
        reads = readings["reads_monitor"]
        return so_far * (1 - reads.sum(axis=-1)) + (reads * readings["monitor_value"]).sum(axis=-1)

    def flags(self, record: StandardisedRecord) -> dict[str, BoolArray]:
        return {"drift_monitor": record.is_monitored}
