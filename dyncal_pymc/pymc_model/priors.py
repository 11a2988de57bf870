"""``Priors``: makes each of the instrument's parameters in the current PyMC model.

A parameter has the user's prior if the spec gives one, and else its component's. Among several instruments, that prior
belongs to a typical instrument, about which the real ones are pooled.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_nodes import is_draw
from dyncal_pymc.backend.random_variables import Transform
from dyncal_pymc.errors import DataError
from dyncal_pymc.model.parameters import Parameter, Unit
from dyncal_pymc.model.scaling import Scale
from dyncal_pymc.pymc_model.model_inputs import ARRAY_PREFIX, ModelInputs

# It makes a variable of the given name in the current model.
type Maker = Callable[[str], Tensor]

# Instruments' sds typically differ by a factor of e^0.5. A few instruments cannot show that they are exactly alike, and
# a spread kept from zero spares the sampler a funnel.
SPREAD_PRIOR = {"mu": np.log(0.5), "sigma": 0.6}


class Priors:
    """The model's variables so far, and the means to add more. It is the ``Given`` that components' priors see.

    With ``reusable``, the record's arrays are shared variables, so that the compiled graph serves other records too.
    Otherwise they are constants, and the model shows only its variables and its priors' constants.
    """

    def __init__(self, inputs: ModelInputs, reusable: bool) -> None:
        self.inputs = inputs
        self.reusable = reusable
        self.instrument_dim = None if inputs.stack is None else "instrument"
        # Each parameter as the equations take it.
        self.values: dict[str, Tensor] = {}
        self.arrays = _Tensors(inputs.arrays, self.tensor)
        self._typical: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._typical:
            self._add_with_own_prior(self.inputs.state_space.parameters[name])
        return self._typical[name]

    def has_auxiliary(self, name: str) -> bool:
        return any(name in parameter.auxiliary_vars for parameter in self.inputs.state_space.parameters.values())

    def once(self, name: str, make: Maker) -> Tensor:
        model = pm.modelcontext(None)
        return model[name] if name in model.named_vars else make(str(name))

    def data(self, name: str) -> Tensor:
        model = pm.modelcontext(None)
        if name not in model.named_vars:
            pm.Data(name, self.inputs.prior_inputs[name])
        return model[name]

    def array(self, name: str) -> Tensor:
        return self.arrays[name]

    def start(self, name: str) -> Tensor | None:
        """None in a model that users get, because ``pm.do`` and its like refuse a model with starting values."""
        if not self.reusable:
            return None
        return self.arrays[name]

    def start_from(self, name: str) -> Tensor | None:
        return self.data(name) if self.reusable else None

    def start_at(self, value: float, dim: str) -> Tensor | None:
        if not self.reusable:
            return None
        return pt.full((pm.modelcontext(None).dim_lengths[dim],), value)

    def tensor(self, name: str, values: np.ndarray) -> Tensor:
        """Return one of the record's arrays, which the model does not list."""
        if self.reusable:
            return pytensor.shared(values, name=ARRAY_PREFIX + name)
        return pt.constant(values)

    @property
    def x_scale(self) -> Scale:
        """From the model's units of x, or their logarithm, to the standardised scale."""
        return Scale(self.data("x_centre"), self.data("x_spread"))

    def standardised_x(self, x: Tensor) -> Tensor:
        return self.x_scale.inward(pt.log10(x) if self.inputs.units.x.log else x)

    def add(self, name: str, paper_prior: Maker) -> None:
        """Make one of the paper's variances, if this model has it. Its component may ask for another prior."""
        parameter = self.inputs.state_space.parameters.get(name)
        if parameter is not None and parameter.prior is None:
            self._add(parameter, paper_prior)
        elif parameter is not None:
            self._add_with_own_prior(parameter)

    def add_the_rest(self) -> None:
        """Make the parameters that other components and the curve bring."""
        for name, parameter in self.inputs.state_space.parameters.items():
            if name not in self.values:
                self._add_with_own_prior(parameter)

    def _add_with_own_prior(self, parameter: Parameter) -> None:
        prior = parameter.prior
        assert prior is not None
        self._add(parameter, lambda name: prior(name, self))

    def _add(self, parameter: Parameter, default: Maker) -> None:
        name = parameter.name
        if self.instrument_dim is not None and parameter.sharing == "pooled":
            self._typical[name] = default(f"typical_{name}")
            variable = _pooled_about(self._typical[name], parameter)
        else:
            variable = self._typical[name] = self.users_or(name, default, parameter.dim)
        self.values[name] = self.standardised_x(variable) if parameter.unit is Unit.X else variable

    def users_or(self, name: str, default: Maker, dim: str | None = None) -> Tensor:
        """Make a variable with the user's prior for it if there is one, and else with the default."""
        own = self.inputs.spec.priors
        return users_variable(name, own[name], dim) if name in own else default(name)


def _pooled_about(typical: Tensor, parameter: Parameter) -> Tensor:
    """Each instrument's value is log-normal about the typical one, by a learnt spread of their sds."""
    dims = () if parameter.dim is None else (parameter.dim,)
    spread = pm.LogNormal(f"spread_{parameter.name}", **SPREAD_PRIOR, dims=dims or None)
    if parameter.unit is Unit.Y_SQUARED:
        spread = 2 * spread
    transform = pm.distributions.transforms.log if parameter.is_well_measured else _NonCentred()
    return pm.LogNormal(
        parameter.name, pt.log(typical), spread, dims=("instrument", *dims), default_transform=transform
    )


class _NonCentred(Transform):
    """A log-normal as a standard normal. Values that the readings leave loose then move with the typical one."""

    name = "non_centred"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        *_, mu, sigma = inputs
        return (pt.log(value) - mu) / sigma

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        *_, mu, sigma = inputs
        return pt.exp(mu + sigma * z)

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        *_, mu, sigma = inputs
        return pt.log(sigma) + mu + sigma * z


def users_variable(name: str, prior: Tensor | Maker, dim: str | None) -> Tensor:
    """Make a variable from an entry of ``Spec.priors``."""
    model = pm.modelcontext(None)
    axes = 0 if dim is None else 1
    if callable(prior):
        made = prior(name)
        if name in model.named_vars and made is model[name] and made.ndim == axes:
            return made
    elif isinstance(prior, pt.TensorVariable) and is_draw(prior) and prior.ndim <= axes:
        size = () if dim is None else (model.dim_lengths[dim],)
        return model.register_rv(change_dist_size(prior, size), name, dims=dim)
    shape = "a single value" if dim is None else f'one value for each {dim} (dims="{dim}")'
    raise DataError(
        f'priors["{name}"] must be a PyMC distribution such as pm.HalfNormal.dist(1), or a function that makes a '
        f"variable of the name that it is given. It must hold {shape}."
    )


class _Tensors(Mapping[str, Tensor]):
    """Arrays that each become a tensor when they are first asked for."""

    def __init__(self, arrays: Mapping[str, np.ndarray], convert: Callable[[str, np.ndarray], Tensor]) -> None:
        self._arrays = arrays
        self._convert = convert
        self._tensors: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._tensors:
            self._tensors[name] = self._convert(name, self._arrays[name])
        return self._tensors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)
