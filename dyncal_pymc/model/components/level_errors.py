"""Level errors: a standard may sit off the curve by the same amount every time that it is read.

    y            = curve(x) + error[level] + noise
    error[level] ~ N(0, certified variance + misfit_ratio² · variance(x))
    misfit_ratio ~ HalfCauchy(0.25)

The certified part is from the user's column ``x_sd``, or from rounding. The misfit is learnt, if
the spec has ``standard_errors`` and the record has a level to spare. It may be the curve's fault as well as the
standard's, so unknowns have it too, as a smooth random function of their response.

The commonest levels each have a state. The error of a *rare* level is counted as noise in its readings.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, BoolArray, FloatArray, Tensor
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.components.base.component import Component, Contribution, UnknownError
from dyncal_pymc.model.components.base.evidence import Check, Evidence, better_curve
from dyncal_pymc.model.components.base.state_blocks import ConstantStates, StateBlock
from dyncal_pymc.model.lookups import Lookup, Points, Steps
from dyncal_pymc.model.parameters import Given, Input, Parameter, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import Readings, TimeGrid

MOST_LEVELS = 16
# The misfit's frequencies, in radians for each sd of the response: alike for like responses, and unrelated a sd apart.
FREQUENCIES = (0.7, 2.1)


def _heavy_tailed_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.HalfCauchy(name, 0.25)


def _light_tailed_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    return pm.Gamma(name, 0.5, 1)


def misfit_basis(y: FloatArray) -> FloatArray:
    """Rows that turn four standard normals into a smooth function of the response with variance one."""
    angles = np.multiply.outer(y, FREQUENCIES)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1) / np.sqrt(len(FREQUENCIES))


def _misfit_share(given: Lookup) -> ArrayOrTensor:
    """Return the misfit's variance, in that of a reading. Of several instruments, some may not learn it."""
    return given["misfit_ratio"] ** 2 * given["learns_misfit"]


def _level_variance(steps: Steps) -> ArrayOrTensor:
    certified = steps["level_certified_var"]
    if "misfit_ratio" not in steps:
        return certified
    return certified + _misfit_share(steps) * steps.reading_variance[..., steps["level_example"]]


def _common_levels(readings: Readings, erring: BoolArray) -> FloatArray:
    """Return a column for each level with a state, with 1 at its readings. A level is a value and its certificate."""
    level = np.full(len(erring), -1)
    keys = readings.x + 1j * readings.x_var
    _, level[erring], counts = np.unique(keys[erring], return_inverse=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    repeated = np.sort(commonest[counts[commonest] > 1])
    return (level[:, None] == repeated).astype(float)


@dataclass(frozen=True)
class LevelErrors(Component):
    """Without ``learnt``, only certified errors count.

    ``shape_is_sampled`` says that the curve has shape parameters. Given a heavy tail, such a curve can trade its true
    shape for a vast misfit, so the prior is then Gamma(0.5, 1), which has about the same median and a light tail.
    """

    learnt: bool = False
    shape_is_sampled: bool = False

    def parameters(self) -> list[Parameter]:
        if not self.learnt:
            return []
        prior = _light_tailed_prior if self.shape_is_sampled else _heavy_tailed_prior
        return [Parameter("misfit_ratio", prior, meaning="errors of the standards", source="standards")]

    def _learns(self, record: StandardisedRecord) -> bool:
        """With no repeated level to spare, the prior alone would set every width."""
        if not self.learnt:
            return False
        _, counts = np.unique(record.x[~record.is_monitor], return_counts=True)
        return bool((counts > 1).sum() > record.curve.levels_needed)

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        readings = grid.readings
        learns = self._learns(record)
        erring = readings.is_standard & (learns | (readings.certified_var > 0))
        if record.prior_constants.exact_monitors:
            # A monitor has no stated value to be wrong. Given an error too, its value could leave its readings.
            erring &= ~record.data.is_monitor(readings.row)
        if not erring.any():
            return Contribution(has_parameters=False)

        levels = _common_levels(readings, erring)
        example = levels.argmax(axis=0)
        rare = (erring & ~levels.any(axis=1)).astype(float)
        states: list[StateBlock] = [ConstantStates(name="level", loadings=levels, prior_variance=_level_variance)]
        inputs = {
            "level_example": Input(example, ("level",), indexes="reading"),
            "level_certified_var": Input(readings.certified_var[example], ("level",), y_power=2, source="standards"),
            "is_rare_level": Input(rare, ("reading",)),
            "rare_certified_var": Input(rare * readings.certified_var, ("reading",), y_power=2, source="standards"),
        }
        if learns:
            inputs["learns_misfit"] = Input(np.array(1.0))

        if learns and not readings.is_standard.all():
            waves = misfit_basis(record.unknowns.y)[readings.unknown]
            waves[readings.is_standard] = 0
            states.append(ConstantStates(name="wave", loadings=waves, in_noise_sds=True, prior_variance=_misfit_share))
        return Contribution(states, inputs, has_parameters=learns)

    def extra_noise(self, readings: Points, variance: ArrayOrTensor) -> ArrayOrTensor | None:
        if "is_rare_level" not in readings:
            return None
        certified = readings["rare_certified_var"]
        if "misfit_ratio" not in readings:
            return certified
        return certified + readings["is_rare_level"] * _misfit_share(readings) * variance

    def unknown_error(self, values: Values) -> UnknownError | None:
        if "misfit_ratio" not in values:
            return None
        return UnknownError(values["misfit_ratio"], misfit_basis)

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"lack of fit": _large_misfit} if self._learns(record) else {}

    def why_refit(self, before: Mapping[str, np.ndarray], after: Mapping[str, np.ndarray]) -> str:
        for name in ("level_loadings", "is_rare_level"):
            if not _same_or_zero(before.get(name), after.get(name)):
                return "the standards' errors are now modelled at different levels"
        if ("learns_misfit" in before) != ("learns_misfit" in after):
            return "there are now enough levels to learn the standards' errors"
        return ""


def _same_or_zero(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """An input that is missing stands for zeros."""
    if one is None or other is None:
        return not any(values is not None and values.any() for values in (one, other))
    return np.array_equal(one, other)


def _large_misfit(evidence: Evidence) -> list[Finding]:
    low, ratio = np.quantile(evidence.draws["misfit_ratio"], [0.05, 0.5])
    if not low > 1:
        return []
    record = evidence.record
    return [
        caution(
            "level_errors",
            f"Lack of fit: the standards deviate systematically from the {record.curve.name} curve, by about "
            f"{ratio:.1f} times the noise. The intervals allow for it, and a better curve would narrow them. "
            f"{better_curve(record)}",
        )
    ]
