"""How a component declares what is sampled (a ``Parameter``) and what the record fixes (an ``Input``).

The declarations say enough for the rest of the package to label, convert, pool, update and save these without knowing
what they mean.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, Tensor
from dyncal_pymc.model.scaling import Scale, Units

# The parameters' values by name: tensors, one draw, or many draws on a first axis. One that is left out is off.
type Values = Mapping[str, ArrayOrTensor]
# A line of ``Fit.budget``.
type Source = Literal["drift", "standards"]


class Given(Protocol):
    """What a prior may depend on."""

    # The dimension of a parameter that each of several instruments has for itself, or None if there is only one.
    instrument_dim: str | None

    def __getitem__(self, name: str) -> Tensor:
        """Return another parameter."""

    def has_auxiliary(self, name: str) -> bool:
        """Return whether any of the model's parameters lists this among its ``auxiliary_vars``."""

    def once(self, name: str, make: Callable[[str], Tensor]) -> Tensor:
        """Return a variable that several priors share. The first to ask makes it."""

    def data(self, name: str) -> Tensor:
        """Return a constant from ``PriorScales`` or ``Component.prior_inputs``, as ``pm.Data``."""

    def array(self, name: str) -> Tensor:
        """Return the ``Input`` of this name."""

    def start(self, name: str) -> Tensor | None:
        """Return an ``initval``: the ``Input`` of this name."""

    def start_from(self, name: str) -> Tensor | None:
        """Return an ``initval``: the constant that ``data`` would give."""

    def start_at(self, value: float, dim: str) -> Tensor | None:
        """Return an ``initval`` that has this value all along a dimension."""


# It makes a PyMC variable of the given name. It imports PyMC itself, because SIR, least squares and a saved fit
# never call it, and so are spared that import.
type Prior = Callable[[str, Given], Tensor]


class Unit(Enum):
    """What a variable is measured in. On a log axis, only ``X`` is a value and not its logarithm."""

    NONE = auto()
    Y = auto()
    Y_SQUARED = auto()
    X = auto()
    X_LOCATION = auto()
    X_SPREAD = auto()

    def scale(self, units: Units) -> Scale:
        """Return what turns such a variable from standardised into ``units``, and back."""
        scales = {
            Unit.NONE: Scale(),
            Unit.Y: Scale(0.0, units.y.spread),
            Unit.Y_SQUARED: Scale(0.0, units.y.spread**2),
            Unit.X: units.x,
            Unit.X_LOCATION: units.x.linear,
            Unit.X_SPREAD: Scale(0.0, units.x.spread),
        }
        return scales[self]


class AuxiliaryVar(str):
    """The name of a variable behind a parameter, with fields as in ``Parameter``. Without any, plain text will do."""

    dim: str | None
    unit: Unit
    meaning: str

    def __new__(cls, name: str, dim: str | None = None, unit: Unit = Unit.NONE, meaning: str = "") -> Self:
        auxiliary = super().__new__(cls, name)
        auxiliary.dim = dim
        auxiliary.unit = unit
        auxiliary.meaning = meaning
        return auxiliary


@dataclass(frozen=True)
class Parameter:
    """One of the instrument's sampled variables.

    Attributes:
        name: Its name in the PyMC model and in ``idata``.
        prior: Its prior, or None for one of the paper's two, which stand in ``calibration_model.py``.
        meaning: A few words for a reader of the report, if its name does not say enough.
        dim: The dimension along which it has several values, such as ``"part"``.
        unit: What it is measured in.
        sharing: Among several instruments: each has one, and they are ``"pooled"`` about a typical value, which needs
            it to be positive; or each has its ``"own"``, unrelated to the others; or they have one in ``"common"``.
        is_well_measured: Whether one instrument's readings usually fix it. It decides how a pooled one is sampled.
        source: The line of the uncertainty budget that vanishes when it is zero.
        is_global: Whether it holds for readings yet to come. One with a value for each reading, run or gap does not.
        draw_new: For a local one, its values at so many new places, given many draws of the global ones.
        is_fault: For one that each run has, that it stands for a rare fault. Checks judge a run without it.
        replaceable: Whether ``Spec(priors=...)`` may name it.
        auxiliary_vars: Other variables that its prior makes. If it is global, a fit keeps them but does not judge them.
        is_weight: Whether it only divides a variance, so that a compact file need not keep all its digits.
    """

    name: str
    prior: Prior | None
    _: KW_ONLY
    meaning: str = ""
    dim: str | None = None
    unit: Unit = Unit.NONE
    sharing: Literal["pooled", "own", "common"] = "pooled"
    is_well_measured: bool = False
    source: Source | None = None
    is_global: bool = True
    draw_new: Callable[[Values, np.random.Generator, int], FloatArray] | None = None
    is_fault: bool = False
    replaceable: bool = True
    auxiliary_vars: tuple[str, ...] = ()
    is_weight: bool = False


class Input(NamedTuple):
    """An array that the record fixes and an equation needs.

    Attributes:
        values: On the standardised scale.
        dims: Its dimensions. ``"reading"`` or ``"step"`` comes first, if it has either. Floats by step are amounts
            that the step adds, and are zero for a step that the filter has taken already; unless they are ``gradual``.
        y_power: 1 if it is measured in y, and 2 if in y squared.
        indexes: For whole numbers that are places along a dimension, that dimension.
        source: The line of the uncertainty budget that vanishes when it is zero.
        gradual: For one number at each step, that it is a level which changes gradually. It is interpolated at any
            other time, and readings can look it up too.
        is_response: Whether it is a value of y, and not a difference of two. Its ``y_power`` is 1.
    """

    values: np.ndarray
    dims: tuple[str, ...] = ()
    y_power: int = 0
    indexes: str | None = None
    source: Source | None = None
    gradual: bool = False
    is_response: bool = False

    @property
    def along(self) -> str | None:
        """``"reading"`` or ``"step"``, or None if it holds for the whole record."""
        if self.dims and self.dims[0] in ("reading", "step"):
            return self.dims[0]
        return None
