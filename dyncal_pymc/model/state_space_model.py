"""Any spec as one linear Gaussian system: what the filter is given for a value of the parameters.

The state holds, in order: the effect of the current run; the curve that walks; the drift that it shares with other
instruments; each level's persistent error; and the waves that make up the curve's misfit at the unknowns. A part that
is off has no states. The parameters reach the filter only through the design, the noise and the drift.

``system`` and the functions that it calls serve both NumPy arrays and PyTensor tensors, so that the sampler and
the second stage cannot come to mean different models. They also take many draws at once, shaped by ``many``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dyncal_pymc.arrays import BoolArray, FloatArray, IntArray
from dyncal_pymc.model.curves.roots import logistic
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.statespace.linear_system import LinearSystem
from dyncal_pymc.statespace.walk_series import WalkSeries

type Parameters = Mapping[str, Any]

# Half of all jumps are smaller than this share of the noise, and one in 300 is larger than the noise.
JUMP_SHARE = 0.005
# Cycles of the misfit for each sd of the response, in radians: alike for like responses, and unrelated a sd apart.
WAVES = (0.7, 2.1)
# The parameters that bear on each state at each step. The others bear on each reading.
BY_STATE = ("drift_var", "drift_sd", "run_sd", "shared_sd")
_OF_READINGS = ("row", "x", "y", "which", "known", "loose_var", "loose", "level_rows", "wave_rows")
_OF_STEPS = ("elapsed", "renewed", "share", "prior_var", "first_step")


def waves(y: FloatArray) -> FloatArray:
    """Rows that turn four standard normals into a smooth function of the response with variance one."""
    angles = np.multiply.outer(y, WAVES)
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1) / np.sqrt(len(WAVES))


@dataclass(frozen=True, eq=False)
class StateSpaceModel:
    """Readings in the filter's order, and every constant of their system."""

    # By reading. ``which`` is a reading's unknown, or −1 for a standard; ``known`` its stated variance, or 0.
    row: IntArray
    x: FloatArray
    y: FloatArray
    which: IntArray
    step: IntArray
    known: FloatArray
    # The errors of levels too rare to have a state count as noise: the stated variance, and 1 for such a reading.
    loose_var: FloatArray
    loose: FloatArray
    # By reading and state.
    level_rows: FloatArray
    wave_rows: FloatArray
    # By step. ``renewed`` is 1 where a new run effect starts, and ``share`` is the step's part of a ``gap``.
    times: FloatArray
    group: IntArray
    elapsed: FloatArray
    renewed: FloatArray
    gap: IntArray
    share: FloatArray
    first_step: FloatArray
    # By step and state: the variance of the first curve, of the curve after a break, and of certified levels.
    prior_var: FloatArray
    # By state, or by power and state. ``part`` picks a state's scale, and ``example`` a reading of its level.
    columns: FloatArray
    start: FloatArray
    part: IntArray
    example: IntArray
    is_effect: FloatArray
    is_walk: FloatArray
    is_shared: FloatArray
    is_level: FloatArray
    is_wave: FloatArray
    # The fitted response above its lowest, as a polynomial; and for a logistic, its slope for a Hill slope of one.
    signal: FloatArray
    steepness: FloatArray
    # The first and last time of each gap between runs, shaped (gap, 2).
    gaps: FloatArray
    # The same record, if it is the paper's model of the standards alone, which has faster routes.
    plain: WalkSeries | None = None

    @cached_property
    def terms(self) -> int:
        return len(self.columns)

    @cached_property
    def effects(self) -> int:
        return int(self.is_effect.sum())

    @cached_property
    def walk(self) -> slice:
        return slice(self.effects, self.effects + int(self.is_walk.sum()))

    @cached_property
    def shared(self) -> slice:
        return slice(self.walk.stop, self.walk.stop + int(self.is_shared.sum()))

    @cached_property
    def fresh(self) -> IntArray:
        return (self.effects * self.renewed).astype(np.int64)

    @cached_property
    def transition(self) -> FloatArray:
        return forgetting(self.fresh, self.effects)

    @cached_property
    def standard_share(self) -> FloatArray:
        return (self.which < 0) / (self.which < 0).sum()

    @cached_property
    def has(self) -> frozenset[str]:
        """Which optional terms the system needs, so that the rest cost nothing."""
        found = {"known": self.known, "loose": self.loose, "levels": self.is_level, "waves": self.is_wave}
        found |= {"logistic": self.steepness, "other states": 1 - self.is_walk}
        return frozenset(name for name, values in found.items() if np.any(values))

    @cached_property
    def design(self) -> FloatArray:
        """The design of a polynomial at the standards."""
        return _polynomial(self.x[:, None], self.columns, self.terms) + self.level_rows

    def stretch(self, readings: BoolArray | IntArray, after: int | None, until: int | None = None) -> Self:
        """Some readings and the steps up to ``until``, for a filter that stands at the step ``after``, if at any.

        That step comes first, with its drift already spent.
        """
        steps = slice(after, None if until is None else until + 1)
        changes = {name: getattr(self, name)[readings] for name in _OF_READINGS}
        changes |= {name: np.array(getattr(self, name)[steps]) for name in (*_OF_STEPS, "times", "group", "gap")}
        for name in _OF_STEPS if after is not None else ():
            changes[name][0] = 0
        # Only the first step needs each level's example, and a level that is not read here is seen by no reading.
        example = changes["level_rows"].argmax(axis=0) if len(changes["y"]) else self.example
        return replace(self, **changes, step=self.step[readings] - (after or 0), example=example, plain=None)

    def in_units(self, y: Scale) -> Self:
        """The same system for responses that are not standardised."""
        start = y.spread * self.start
        start[self.walk] += y.centre * np.linalg.pinv(self.columns[:, self.walk])[:, 0]
        variances = {name: y.spread**2 * getattr(self, name) for name in ("known", "loose_var", "prior_var")}
        return replace(self, y=y.spread * self.y + y.centre, start=start, signal=y.spread * self.signal, **variances)


def forgetting(fresh: IntArray, states: int) -> FloatArray:
    """The transition under which the first ``fresh[t]`` of so many states start again from zero."""
    return (np.arange(states) >= fresh[:, None]).astype(float)[..., None]


def _polynomial(u: Any, coefficients: Any, terms: int) -> Any:
    value = coefficients[terms - 1]
    for power in reversed(range(terms - 1)):
        value = value * u + coefficients[power]
    return value


def argument(state_space: Any, values: Parameters, x: Any) -> Any:
    """What the curve is a polynomial in."""
    if "logistic" not in state_space.has:
        return x
    return logistic(x, values["midpoint"], values["hill_slope"] * state_space.steepness)


def scatter(state_space: Any, values: Parameters, x: Any, known: Any = None) -> Any:
    """The variance of a reading at ``x``, before any outlier's share. A ``known`` one above zero overrides it."""
    variance = values["noise_var"]
    if "noise_growth" in values:
        signal = _polynomial(argument(state_space, values, x), state_space.signal, state_space.terms)
        variance = variance + (values["noise_growth"] * signal) ** 2
    return variance if known is None else known + (known <= 0) * variance


def jump_variances(state_space: Any, values: Parameters, base: Any) -> Any:
    """Each gap's jump, given each reading's variance."""
    typical = (base * state_space.standard_share).sum(axis=-1, keepdims=True) if base.ndim else base
    return (JUMP_SHARE * values["jump_scale"]) ** 2 * typical


def drift_rates(state_space: Any, values: Parameters) -> Any:
    """The variance that each state gains in a unit of time."""
    rate = 0.0
    if "drift_var" in values or "drift_sd" in values:
        rate = values["drift_var"] if "drift_var" in values else (values["drift_sd"] ** 2)[..., state_space.part]
        rate = rate * state_space.is_walk if "other states" in state_space.has else rate
    return (
        rate + (values["shared_sd"] ** 2)[..., state_space.part] * state_space.is_shared
        if "shared_sd" in values
        else rate
    )


def run_variances(state_space: Any, values: Parameters) -> Any:
    """The variance of each state of a new run's effect."""
    return (values["run_sd"] ** 2)[..., state_space.part] * state_space.is_effect


def curve_rows(state_space: Any, values: Parameters, x: Any) -> Any:
    """The rows that turn a state into the curve's height at ``x``."""
    return _polynomial(argument(state_space, values, x)[..., None], state_space.columns, state_space.terms)


def system(state_space: Any, values: Parameters, x0: Any = None) -> LinearSystem:
    """The filter's arguments. ``x0`` holds the unknowns' values, if the layout has their readings."""
    x = state_space.x if x0 is None else state_space.x + (state_space.which >= 0) * x0[..., state_space.which]
    base = scatter(state_space, values, x, state_space.known if "known" in state_space.has else None)
    noise = base / values["noise_weight"] if "noise_weight" in values else base
    misfit: Any = values["misfit_ratio"] ** 2 if "misfit_ratio" in values else 0.0
    if "loose" in state_space.has:
        noise = noise + state_space.loose_var + state_space.loose * misfit * base

    if x0 is None and "logistic" not in state_space.has:
        design = state_space.design
    else:
        design = curve_rows(state_space, values, x)
        design = design + state_space.level_rows if "levels" in state_space.has else design
        design = design + state_space.wave_rows * (base**0.5)[..., None] if "waves" in state_space.has else design

    drift = state_space.prior_var + state_space.elapsed[:, None] * drift_rates(state_space, values)
    if "run_sd" in values:
        drift = drift + state_space.renewed[:, None] * run_variances(state_space, values)
    if "jump_scale" in values or "jump_var" in values:
        jumps = values["jump_var"] if "jump_var" in values else jump_variances(state_space, values, base)
        drift = drift + (state_space.share * jumps[..., state_space.gap])[..., None] * state_space.is_walk
    if "misfit_ratio" in values:
        example = state_space.example if state_space.example.ndim > 1 else state_space.example[None]
        level, wave = (each[..., example] if each.ndim else each for each in (misfit * base, misfit))
        drift = drift + state_space.first_step[:, None] * (level * state_space.is_level + wave * state_space.is_wave)
    return LinearSystem(
        state_space.y,
        design,
        state_space.step,
        noise,
        drift,
        state_space.start,
        state_space.transition if state_space.effects else None,
    )


def many(draws: Parameters, readings: int) -> dict[str, FloatArray]:
    """Draws of the parameters, each on a first axis, shaped to meet a system's readings or its steps and states."""
    shaped = {}
    for name, values in draws.items():
        if name in BY_STATE:
            shaped[name] = values.reshape(len(values), 1, -1)
        else:
            shaped[name] = values if values.ndim > 1 else np.broadcast_to(values[:, None], (len(values), readings))
    return shaped


def own_variances(state_space: StateSpaceModel, values: Parameters) -> tuple[FloatArray, FloatArray]:
    """Each standard's own variance, without its outlier's weight and with it."""
    own = scatter(state_space, values, state_space.x, state_space.known)
    return own, own / values.get("noise_weight", 1.0)


def numeric_system(state_space: StateSpaceModel, values: Parameters, x0: FloatArray | None = None) -> LinearSystem:
    """``system`` as the kernels take it."""
    found = system(state_space, values, x0)
    return found._replace(noise=found.noise * np.ones(len(state_space.y)))


def systems(state_space: StateSpaceModel, draws: Parameters, x0: FloatArray | None = None) -> LinearSystem:
    """The system of each draw. ``noise``, ``drift`` and ``design`` gain a first axis."""
    # With no readings, no level is seen.
    values = {name: v for name, v in draws.items() if len(state_space.y) or name != "misfit_ratio"}
    return for_kernels(system(state_space, many(values, len(state_space.y)), x0))


def for_kernels(found: LinearSystem) -> LinearSystem:
    """Many draws' system in whole arrays. A design that they all share stands once."""
    drift = np.broadcast_to(found.drift, (len(found.noise), *found.drift.shape[-2:]))
    design = found.design if found.design.ndim == 3 else found.design[None]
    whole = {"design": design, "noise": found.noise, "drift": drift}
    return found._replace(**{name: np.array(values, order="C") for name, values in whole.items()})
