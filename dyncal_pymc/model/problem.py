"""A record and a spec, turned into standardised arrays and the prior's constants. Every sampler starts here."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from dyncal_pymc.core.compiled import BoolArray, FloatArray, IntArray
from dyncal_pymc.core.curves import powers
from dyncal_pymc.core.scaling import Scale, Units, snap
from dyncal_pymc.core.series import Series, Walk
from dyncal_pymc.core.unknowns import Unknowns
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import DataError, counted
from dyncal_pymc.model.pooled import Pooled, check_response, choose_direction, pooled_fit, require_levels
from dyncal_pymc.model.spec import TERMS, Spec

FINE = 2.0**-30


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised readings and constants.

    ``series`` follows ``data.standards`` row for row. ``unknowns`` holds the rows ``rows`` of ``data.unknowns``, in
    an order that does not depend on the file's. ``time_unit`` is in the units of ``Data.clock``.
    """

    data: Data
    spec: Spec
    units: Units
    time_unit: float
    resolution: float
    max_noise_var: float
    pooled: Pooled
    series: Series
    unknowns: Unknowns
    rows: IntArray
    warnings: tuple[str, ...]

    @property
    def constants(self) -> dict[str, Any]:
        """What the standards settled, as arguments of ``Spec``."""
        basis = self.series.walk.basis
        return {
            "max_noise_var": self.max_noise_var * self.units.y.spread**2,
            "time_unit": self.duration(1.0),
            "x_scaling": tuple(self.units.x),
            "y_scaling": tuple(self.units.y),
            "drift_shape": tuple(map(tuple, (basis @ basis.T).tolist())),
        }

    @property
    def times(self) -> pd.Index:
        """``series.times`` as the user gave them."""
        return pd.Index(self.data.standards.time.iloc[np.unique(self.series.step, return_index=True)[1]])

    def duration(self, units: float) -> float | pd.Timedelta:
        """So many units of time, as the user would give them."""
        return pd.Timedelta(seconds=units * self.time_unit) if self.data.dated else units * self.time_unit

    def keeping(self, kept: BoolArray) -> Self:
        """The same problem with only some of its unknowns."""
        return replace(self, unknowns=self.unknowns.take(kept), rows=self.rows[kept])

    @cached_property
    def readings(self) -> pd.DataFrame:
        """The standards' and the unknowns' readings together, as the joint model takes them.

        ``time``, ``x`` and ``y`` are standardised. ``unknown`` is a place in ``unknowns``, or −1 for a standard.
        """
        place = np.full(len(self.data.unknowns), -1)
        place[self.rows] = np.arange(len(self.rows))
        read = self.data.unknown_readings.dropna(subset="y")
        read = read[place[read.unknown] >= 0]
        unknown, series = place[read.unknown], self.series
        table = {
            "time": np.concatenate([series.time, self.unknowns.time[unknown]]),
            "x": np.concatenate([series.x, np.zeros(len(read))]),
            "y": np.concatenate([series.y, snap(self.units.y.inward(read.y), self.resolution)]),
            "unknown": np.concatenate([np.full(len(series.y), -1), unknown]),
        }
        frame = pd.DataFrame(table, index=self.data.standards.index.append(read.index))
        return frame.sort_values(["time", "unknown", "x", "y"], kind="stable")

    @cached_property
    def joint_series(self) -> Series:
        """``readings`` for the filter, with zero in the place of each unknown's value."""
        time, x, y = (np.array(self.readings[name]) for name in ("time", "x", "y"))
        return Series(time, x, y, self.series.walk)


def _time_unit(data: Data, spec: Spec) -> float:
    if spec.time_unit is not None:
        if isinstance(spec.time_unit, timedelta) != data.dated:
            kind, unit = ("dates", 'a duration, such as "6h"') if data.dated else ("numbers", "a number")
            raise DataError(f"{data.source}: the times are {kind}, so time_unit must be {unit}.")
        return spec.time_unit.total_seconds() if isinstance(spec.time_unit, timedelta) else float(spec.time_unit)
    run = data.standards.run.to_numpy()
    middles = np.bincount(run, data.clock(data.standards.time)) / np.bincount(run)
    if np.ptp(middles) > 0:
        return float(np.ptp(middles)) / (len(middles) - 1)
    return float(np.ptp(data.clock(data.table.time))) or 1.0


def _walk(spec: Spec, x: FloatArray, runs: int, scale: Scale) -> Walk:
    if spec.drift_shape is None:
        root = np.linalg.qr(powers(x, TERMS[spec.curve]), mode="r") / np.sqrt(runs)
    elif (shape := np.asarray(spec.drift_shape)).ndim == 1:
        root = powers(snap(scale.inward(shape), 2.0**-40), TERMS[spec.curve])
    else:
        root = np.linalg.inv(np.linalg.cholesky(shape))
    return Walk.from_root(root, spec.initial_mean, spec.initial_var)


def _noise_bound(data: Data, spec: Spec, fit: Pooled, scale: Scale) -> tuple[float, list[str]]:
    given = None if spec.max_noise_var is None else float(np.float32(spec.max_noise_var / scale.spread**2))
    exact = fit.squares <= 1e-24 * fit.total
    if "noise_var" in spec.priors:
        return given or (1.0 if exact or not fit.freedom else fit.noise_bound), []
    if not fit.freedom and given is None:
        raise DataError(
            f"{data.source}: a {spec.curve} curve passes through all {len(fit.curve)} readings of the standards, "
            "which leaves nothing to show the noise. Add readings, or give the largest plausible variance of a "
            "reading with max_noise_var (--max-noise-var)."
        )
    if fit.freedom and exact:
        raise DataError(
            f"{data.source}: the standards lie exactly on a {spec.curve} curve, so nothing shows the noise. Check "
            'that y holds measured responses with all their digits, or give Spec(priors={"noise_var": …}).'
        )
    bound = given or fit.noise_bound
    if fit.freedom >= 5:
        return bound, []
    remedy = "" if given else ", or set max_noise_var (--max-noise-var) from what you know of the instrument"
    return bound, [
        f"The standards leave {counted(fit.freedom, 'degree')} of freedom for the noise, so the intervals depend "
        f"on its prior bound, max_noise_var = {bound * scale.spread**2:.3g}. Read more standards{remedy}."
    ]


def _single_run(data: Data, series: Series, unknowns: Unknowns) -> list[str]:
    apart = int(((unknowns.time < series.time[0]) | (unknowns.time > series.time[-1])).sum())
    if data.standards.run.max() > 0 or not apart:
        return []
    return [
        f"A single run says nothing of drift, yet {counted(apart, 'unknown')} lay at another time. The allowance for "
        "drift comes from the prior alone. Add a second calibration, or give the unknowns the run's time."
    ]


def prepare(data: Data, spec: Spec | None) -> Problem:
    """Check that the record can be calibrated under the spec, and settle every constant."""
    spec = checked_spec(data, spec)
    require_levels(data, spec.curve)
    raw_x, raw_y = data.standards.x.to_numpy(), data.standards.y.to_numpy()
    units = Units(
        Scale(*spec.x_scaling or (float(raw_x.mean()), float(raw_x.std()))),
        Scale(*spec.y_scaling or (float(raw_y.mean()), float(raw_y.std()))),
    )
    x, y = units.x.inward(raw_x), units.y.inward(raw_y)
    rough = pooled_fit(x, y, TERMS[spec.curve])
    resolution = max(min(FINE, 1e-6 * np.sqrt(rough.squares / len(y))), 1e-20) if rough.freedom else FINE
    x, y = snap(x, resolution), snap(y, resolution)
    fit, span = pooled_fit(x, y, TERMS[spec.curve]), (float(x.min()), float(x.max()))

    weak = check_response(data, fit)
    max_noise_var, few = _noise_bound(data, spec, fit, units.y)
    direction, turning = choose_direction(data, spec, fit.curve, span, units.x)
    time_unit = _time_unit(data, spec)
    walk = _walk(spec, x, data.standards.run.max() + 1, units.x)
    series = Series(snap(data.clock(data.standards.time) / time_unit, FINE), x, y, walk)

    prior = (0.0, 1.0) if spec.x0_prior == "standard" else None
    if not isinstance(spec.x0_prior, str):
        prior = (float(units.x.inward(spec.x0_prior[0])), spec.x0_prior[1] / units.x.spread)
    read = data.unknowns[data.unknowns.n > 0].sort_values(["time", "sample", "y"], kind="stable")
    time, y0 = snap(data.clock(read.time) / time_unit, FINE), snap(units.y.inward(read.y), resolution)
    unknowns = Unknowns(time, y0, np.array(read.n, dtype=np.int64), direction, span, prior)
    warnings = (*weak, *few, *turning, *_single_run(data, series, unknowns))
    rows = np.array(read.index, dtype=np.int64)
    return Problem(data, spec, units, time_unit, resolution, max_noise_var, fit, series, unknowns, rows, warnings)


def checked_spec(data: Data, spec: Spec | None) -> Spec:
    """The spec or its default, once both arguments are known to be of the right kind."""
    if not isinstance(data, Data):
        raise DataError(f"data cannot be a {type(data).__name__}. Make it with dc.read(…) or dc.Data.from_arrays(…).")
    if not isinstance(spec, Spec | None):
        raise DataError(f'spec cannot be a {type(spec).__name__}. Make it with dc.Spec(curve="…").')
    return spec or Spec()
