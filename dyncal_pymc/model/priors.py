"""The priors of the instrument's parameters, each of which a user may replace."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RNGConsumerOp

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.recipe import Recipe
from dyncal_pymc.model.spec import Spec
from dyncal_pymc.model.stack import Stack
from dyncal_pymc.model.state_space_model import JUMP_SHARE, StateSpaceModel

MOST_DF = 200.0
FIRST_JUMP = 5.0 / JUMP_SHARE


def constant(recipe: Recipe, name: str) -> Tensor:
    """The current model's ``pm.Data`` of this name, made if it is not there yet."""
    model = pm.modelcontext(None)
    return model[name] if name in model.named_vars else pm.Data(name, recipe.constants[name])


class AsData:
    """A layout or a stack whose arrays become ``pm.Data`` as the system asks for them."""

    def __init__(self, state_space: StateSpaceModel | Stack) -> None:
        self._layout = state_space

    def _data(self, name: str, value: np.ndarray) -> Tensor:
        return pm.Data(f"layout_{name}", value)

    def __getattr__(self, name: str) -> Any:
        if isinstance(value := getattr(self._layout, name), np.ndarray):
            setattr(self, name, value := self._data(name, value))
        return value


def variable(spec: Spec, name: str, default: Callable[[str], Tensor], dims: str | None = None) -> Tensor:
    """The user's prior for ``name`` if there is one, or else the default."""
    model, own = pm.modelcontext(None), spec.priors.get(name, default)
    if callable(own):
        made = own(name)
        if made is model.named_vars.get(name, NotImplemented) and made.ndim == (dims is not None):
            return made
    elif isinstance(getattr(getattr(own, "owner", None), "op", None), RNGConsumerOp) and own.ndim <= bool(dims):
        size = () if dims is None else (model.dim_lengths[dims],)
        return model.register_rv(change_dist_size(own, size), name, dims=dims)
    shape = "a single value" if dims is None else f'one value for each {dims} (dims="{dims}")'
    raise DataError(
        f'priors["{name}"] must be a PyMC distribution such as pm.HalfNormal.dist(1), or a function that makes a '
        f"variable of the name that it is given. It must hold {shape}."
    )


class _CubeRoot(Transform):
    """Wilson and Hilferty's cube root, under which Gamma(a, a) is nearly N(0, 1) whatever a.

    So thousands of weights do not pin the degrees of freedom. Toward zero the root gives way to a logarithm.
    """

    name = "cube_root"
    ndim_supp = 0
    sharpness = 6.0

    def _line(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        shape = inputs[2]
        return self.sharpness * (1 - 1 / (9 * shape)), self.sharpness / (3 * pt.sqrt(shape))

    def forward(self, weight: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._line(inputs)
        return (pt.log(pt.expm1(self.sharpness * weight ** (1 / 3))) - centre) / width

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._line(inputs)
        root = pt.softplus(centre + width * z) / self.sharpness
        return root * root * root

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        centre, width = self._line(inputs)
        soft = pt.softplus(centre + width * z)
        return pt.log(3 * width / self.sharpness**3) + 2 * pt.log(soft) + centre + width * z - soft


def _noise_df(name: str) -> Tensor:
    """1/df is about Beta(1, 3): most likely near the normal, but allowing tails as heavy as Cauchy's."""
    tail = pm.Beta("tail_weight", 1, 3)
    return pm.Deterministic(name, 1 / (tail + (1 - tail) / MOST_DF))


def scales(recipe: Recipe, prefix: str = "") -> dict[str, Tensor]:
    """The variances and sds, whose names in the model begin with ``prefix``."""
    spec, values = recipe.spec, dict[str, Tensor]()

    def add(name: str, default: Callable[[str], Tensor], dims: str | None = None) -> None:
        values[name] = variable(spec, prefix + name, default, dims)

    def by_part(name: str) -> Tensor:
        return pm.HalfNormal(name, constant(recipe, "part_scale"), dims="part")

    if spec.bounds_noise:
        add("noise_var", lambda name: pm.Uniform(name, 0, constant(recipe, "max_noise_var")))
    else:
        # The square of a half-normal sd.
        add("noise_var", lambda name: pm.Gamma(name, 0.5, 0.5 / constant(recipe, "prior_scale") ** 2))
    if spec.drift and spec.free_drift:
        add("drift_sd", by_part, "part")
    elif spec.drift:
        add("drift_var", lambda name: pm.Uniform(name, 0, values["noise_var"]))
    if spec.run_effects:
        add("run_sd", by_part, "part")
    if spec.growing_noise:
        add("noise_growth", lambda name: pm.HalfNormal(name, constant(recipe, "growth_scale")))
    if recipe.misfit:
        # Given a heavy tail, a logistic can trade its true shape for a vast misfit.
        add("misfit_ratio", lambda name: pm.Exponential(name, 1) if spec.curve == "4pl" else pm.HalfCauchy(name, 0.25))
    return values


def surprises(recipe: Recipe) -> dict[str, Tensor]:
    """Outliers and jumps, which have a variable for each reading and each gap."""
    spec, values = recipe.spec, {}
    if spec.outliers:
        values["noise_df"] = variable(spec, "noise_df", _noise_df)
        half = values["noise_df"] / 2
        values["noise_weight"] = pm.Gamma("noise_weight", half, half, dims="reading", default_transform=_CubeRoot())
    if spec.jumps and recipe.sizes["gap"]:
        # A chain that started without a jump would seldom find it. From above, the needless ones fall away.
        first = pt.full((pm.modelcontext(None).dim_lengths["gap"],), FIRST_JUMP)
        values["jump_scale"] = variable(
            spec, "jump_scale", lambda name: pm.HalfCauchy(name, 1, dims="gap", initval=first), "gap"
        )
    return values


def bend(recipe: Recipe, dims: str | None = None) -> dict[str, Tensor]:
    """A logistic's standardised midpoint and its Hill slope."""
    if (spec := recipe.spec).curve != "4pl":
        return {}
    centre, spread, first = (constant(recipe, name) for name in ("x_centre", "x_spread", "logistic_guess"))
    prior = np.log(10) * centre, 2 * np.log(10) * spread
    midpoint = variable(spec, "midpoint", lambda name: pm.LogNormal(name, *prior, initval=first[0], dims=dims), dims)
    slope = variable(spec, "hill_slope", lambda name: pm.LogNormal(name, 0, 1, initval=first[1], dims=dims), dims)
    return {"midpoint": (pt.log10(midpoint) - centre) / spread, "hill_slope": slope}


def instrument(recipe: Recipe) -> dict[str, Tensor]:
    """Make one instrument's parameters in the current model, and return them as ``layout.system`` takes them."""
    return scales(recipe) | surprises(recipe) | bend(recipe)
