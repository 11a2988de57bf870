"""The curve's form between the levels: a bent response is seldom exactly the polynomial that is fitted to it.

    an unknown's y = curve(x) + size · next_term(x) · z + noise        z ~ N(0, 1), shared by all the unknowns

The next term is the first power of x that the curve lacks, less all that the standards fix of it. So it is zero at each
level, and grows with the distance from one. Its size follows the *bend*: how far the curve is from its chord, as a
share of its rise. A smooth response, such as a saturating one, has a cubic term of about 12 · bend². A slight bend may
instead be a kink at a level, which asks for 3.5 · bend. Where levels are to spare, the size is at most what they show.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.state_blocks import ConstantStates
from dyncal_pymc.model.curves.family import level_medians
from dyncal_pymc.model.lookups import Lookup, Steps
from dyncal_pymc.model.parameters import Input
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.polynomials import powers

SMOOTH = 12.0
KINK = 3.5
# A larger bend than this is no kink.
LARGEST_KINK = 0.02
GRID = np.linspace(0, 1, 201)


def _prior_size(typical: FloatArray, terms: int) -> float:
    """Return the next term's sd, for a curve with these heights along ``GRID``."""
    rise = np.ptp(typical)
    bend = np.abs(typical - np.interp(GRID, [0, 1], typical[[0, -1]])).max() / rise
    # Each further power is about a quarter as high between its zeros.
    return float(rise * 4 ** (terms - 3) * np.hypot(SMOOTH * bend ** (terms - 1), KINK * min(bend, LARGEST_KINK)))


def _form_errors(record: StandardisedRecord, y: FloatArray) -> FloatArray:
    """Return what z = 1 adds to readings that would be ``y`` on the typical curve."""
    pilot, terms = record.pilot, record.curve.terms
    levels, medians, readings = level_medians(pilot.u, pilot.y)
    places = (levels - levels[0]) / np.ptp(levels)
    next_term = Polynomial.basis(terms) - Polynomial.fit(places, places**terms, terms - 1, w=readings**0.5).convert()
    typical = powers(levels[0] + GRID * np.ptp(levels), terms) @ pilot.curve
    size = _prior_size(typical, terms)
    at_levels = next_term(places)
    if len(levels) > terms:
        size = min(size, abs((readings * at_levels) @ medians / (readings @ at_levels**2)))
    # A curve that turns has two places for a response, and either will do for the size of the error.
    order = np.argsort(typical)
    place = np.interp(y, typical[order], GRID[order])
    errors = size * (next_term(place) - np.interp(place, places, at_levels))
    # Single precision drops the last bits, in which a change of units shows.
    return np.round(errors, 9).astype(np.float32).astype(float)


def _unit_variance(steps: Steps) -> ArrayOrTensor:
    return steps["form_var"]


@dataclass(frozen=True)
class CurveForm(Component):
    def conditions(self, record: StandardisedRecord, rows: IntArray) -> dict[str, Input]:
        table = record.data.table.loc[rows]
        is_unknown = ~np.isin(rows, record.standards.index)
        errors = np.zeros(len(rows))
        if is_unknown.any():
            time = record.data.clock(table.time[is_unknown]) / record.prior_constants.time_unit
            gain = np.interp(time, record.series.time, record.rough_gain)
            baseline = record.prior_constants.baseline
            y = record.units.y.inward(table.y[is_unknown].to_numpy())
            errors[is_unknown] = gain * _form_errors(record, baseline + (y - baseline) / gain)
        return {"form_error": Input(errors, ("reading",))}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        if grid.readings.is_standard.all():
            return Contribution()
        loadings = self.conditions(record, grid.readings.row)["form_error"].values[:, None]
        states = ConstantStates(name="form", loadings=loadings, prior_variance=_unit_variance)
        return Contribution([states], {"form_var": Input(np.array(1.0), y_power=2)})

    def curve_error(self, readings: Lookup) -> ArrayOrTensor | None:
        return readings["form_error"]
