"""Run shapes: each run of a logistic curve, such as each plate of an assay, has a midpoint and a slope of its own.

    midpoint in run r     = midpoint · exp(midpoint_sd · midpoint_score[r])
    Hill slope in run r   = hill_slope · exp(hill_slope_sd · hill_slope_score[r])
    each score            ~ N(0, 1)
    midpoint_sd           ~ HalfNormal(0.4)
    hill_slope_sd         ~ HalfNormal(0.15)

So ``midpoint`` and ``hill_slope`` are those of a typical run, and the two sds are about the relative scatter between
runs. The runs are partly pooled: the more alike they prove, the more each borrows from the others. An unknown has its
run's shape, and one that belongs to no run has a new one.

A record of one run has none of these parameters, since that run is then the typical one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.lookups import SAME_SHAPE, Lookup, ShapeChange
from dyncal_pymc.model.parameters import Given, Input, Parameter, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid

# A new lot of reagent may double the midpoint. The slope is mostly the antibody's own, and moves less.
MIDPOINT_SCALE = 0.4
SLOPE_SCALE = 0.15
# About how closely one plate's standards fix each, as a share. These change the sampler's path, and not the model.
MIDPOINT_PRECISION = 0.03
SLOPE_PRECISION = 0.015


def _sd_prior(scale: float, name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfNormal(name, scale)


def _score_prior(sd: str, precision: float, name: str, given: Given) -> Tensor:
    """Independent standard normals, sampled as contrasts: first their mean, and then the differences among them.

    The standards fix the differences alone, since the typical value takes up the mean. Those are sampled on a scale
    that moves from non-centred to centred as the sd passes ``precision``. Either form alone would have a funnel.
    """
    import pymc as pm
    import pytensor.tensor as pt

    runs = pm.modelcontext(None).dim_lengths["calibration"]
    is_mean = pt.eq(pt.arange(runs), 0)
    scale = pt.switch(is_mean, 1.0, pt.sqrt(1 + (given[sd] / precision) ** 2))
    contrasts = pm.Normal(f"{name}_contrasts", 0, scale, dims="calibration") / scale
    # Householder's reflection, which spreads the first contrast evenly over the runs, and keeps all independent.
    mirror = is_mean + 1 / pt.sqrt(pt.cast(runs, "float64"))
    scores = contrasts - mirror * (2 * (mirror * contrasts).sum() / (mirror**2).sum())
    return pm.Deterministic(name, scores, dims="calibration")


def _new_scores(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    return rng.standard_normal((len(values["noise_var"]), count))


def _score(name: str, sd: str, precision: float) -> Parameter:
    return Parameter(
        name,
        partial(_score_prior, sd, precision),
        dim="calibration",
        sharing="own",
        is_global=False,
        draw_new=_new_scores,
        replaceable=False,
        auxiliary_vars=(f"{name}_contrasts",),
    )


@dataclass(frozen=True)
class RunShapes(Component):
    def parameters(self) -> list[Parameter]:
        return [
            Parameter("midpoint_sd", partial(_sd_prior, MIDPOINT_SCALE), source="drift"),
            Parameter("hill_slope_sd", partial(_sd_prior, SLOPE_SCALE), source="drift"),
            _score("midpoint_score", "midpoint_sd", MIDPOINT_PRECISION),
            _score("hill_slope_score", "hill_slope_sd", SLOPE_PRECISION),
        ]

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        # Among other instruments, theirs show how far runs differ.
        if record.standards.run.nunique() == 1 and not record.among_others:
            return Contribution(has_parameters=False)
        # A check or two says nothing of a run's shape, since its offset and gain can meet them.
        levels = record.standards.groupby("run").x.nunique()
        shown = levels.index[levels >= min(record.curve.terms + 1, levels.max())]
        return Contribution(inputs={"shows_shape": Input(grid.new_run * np.isin(grid.runs, shown), ("step",))})

    def shape_change(self, places: Lookup, calibration: ArrayOrTensor) -> ShapeChange:
        if "midpoint_score" not in places:
            return SAME_SHAPE
        return ShapeChange(
            log_midpoint=places["midpoint_sd"] * places["midpoint_score"][..., calibration],
            log_slope=places["hill_slope_sd"] * places["hill_slope_score"][..., calibration],
        )

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        if ("shows_shape" in before) == ("shows_shape" in after):
            return ""
        return "a second run shows how far the curve's shape varies"
