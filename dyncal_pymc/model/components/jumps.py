"""Jumps: the curve may change suddenly in any gap between two runs, at times that the user does not know.

    jump in a gap ~ N(0, (0.005 · jump_scale)² · the mean variance of a standard)        in each state of the curve
    jump_scale    ~ HalfCauchy(1)                                                        one for each gap

This is a horseshoe prior: nearly every jump is negligible, and a few may be of any size. No reading says when in its
gap a jump came, so its variance is spread evenly over the gap. For a change at a known time, see ``breaks.py``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import PosteriorView
from dyncal_pymc.model.lookups import Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, Values
from dyncal_pymc.model.record.runs import extents
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.polynomials import powers

# Half of all jumps are smaller than this share of the noise, and one in 300 is larger than the noise.
JUMP_SHARE = 0.005
# A chain that started without a jump would seldom find it. From above, the needless ones fall away.
FIRST_SCALE = 5.0 / JUMP_SHARE


def _prior(name: str, given: Given) -> Tensor:
    import pymc as pm
    import pytensor.tensor as pt

    gaps = pm.modelcontext(None).dim_lengths["gap"]
    return pm.HalfCauchy(name, 1, dims="gap", initval=pt.full((gaps,), FIRST_SCALE))


def _draw_from_prior(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    return np.abs(rng.standard_cauchy((len(values["noise_var"]), count)))


def _gaps(record: StandardisedRecord) -> FloatArray:
    """Return the first and last time of each gap between runs, shaped (gap, 2)."""
    starts, ends = extents(record.series.time, record.standards.run.to_numpy())
    gaps = np.column_stack([np.maximum.accumulate(ends)[:-1], starts[1:]])
    return gaps[gaps[:, 1] > gaps[:, 0]]


def _relative_variances(steps: Steps) -> ArrayOrTensor:
    """Return each gap's jump, in the mean variance of a standard."""
    return (JUMP_SHARE * steps["jump_scale"]) ** 2


@dataclass(frozen=True)
class Jumps(Component):
    changes_suddenly = True
    refit_reason = "the spec looks for jumps, and there may be one between the new runs and the earlier ones"
    table_name = "jumps"

    def parameters(self) -> list[Parameter]:
        scale = Parameter(
            "jump_scale", _prior, dim="gap", sharing="own", source="drift", is_global=False, draw_new=_draw_from_prior
        )
        return [scale]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        gaps = _gaps(record)
        if not len(gaps):
            return Contribution(has_parameters=False)
        gap = np.minimum(np.searchsorted(gaps[:, 1], grid.times), len(gaps) - 1)
        starts, ends = gaps[gap].T
        inside = (grid.times > starts) & (grid.times <= ends)
        share = np.where(inside, grid.elapsed / (ends - starts), 0.0)
        return Contribution(
            inputs={"gap_of_step": Input(gap, ("step",), indexes="gap"), "share_of_gap": Input(share, ("step",))},
            coords={"gap": record.times[np.searchsorted(record.series.times, gaps[:, 1])]},
        )

    def sudden_change(self, steps: Steps) -> ArrayOrTensor | None:
        if "jump_scale" not in steps:
            return None
        relative = _relative_variances(steps)[..., steps["gap_of_step"]]
        return steps["share_of_gap"] * relative * steps.typical_variance

    def table(self, posterior: PosteriorView) -> pd.DataFrame:
        """Return a row for each gap: the runs around it, the chance of a jump, and the change at the top level."""
        record = posterior.record
        gaps = _gaps(record)
        ends = np.searchsorted(record.series.times, gaps)
        rows = powers(record.series.x, record.curve.terms)
        top_responses = posterior.mean_responses(rows[np.argmax(rows @ record.signal)])
        columns = {
            "after": record.times[ends[:, 0]],
            "before": record.times[ends[:, 1]],
            "probability": _probabilities(posterior, gaps[:, 1] - gaps[:, 0]).round(4),
            "change": top_responses[ends[:, 1]] - top_responses[ends[:, 0]],
        }
        return pd.DataFrame(columns)


def _probabilities(posterior: PosteriorView, lengths: FloatArray) -> FloatArray:
    """A gap holds a jump if that is larger than both the noise and the ordinary drift over the gap."""
    if not len(lengths):
        return np.empty(0)
    noise = posterior.steps.typical_variance[:, 0]
    drift = posterior.fastest_rate[:, None] * lengths
    jump = _relative_variances(posterior.steps) * noise
    return np.mean(jump > np.maximum(noise, drift), axis=0)
