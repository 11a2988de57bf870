"""The unknowns' prior in the joint model: a normal on the branch, sampled in coordinates that suit the data.

The density is an ordinary truncated normal. But a reading can fix its unknown to a millionth of the prior's
width, in any units, and a learnt sd can be far smaller again. So the variable also knows roughly what the reading
says (``guess`` ± ``spread``), and the sampler moves in standard deviations of prior and reading combined.
"""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.backend.random_variables import SymbolicVariable, Transform

# Ends past this many sd change nothing, and would overflow the gradient.
FURTHEST_END = 30


class _Frame(NamedTuple):
    """The centre and width of prior and reading combined, and the branch's ends in those terms."""

    centre: Tensor
    width: Tensor
    low: Tensor
    high: Tensor


def _frame(inputs: tuple[Tensor, ...]) -> _Frame:
    """``inputs`` are the random generator and then the variable's parameters."""
    _, mean, sd, lower, upper, guess, spread = inputs
    prior_weight = spread**2 / (spread**2 + sd**2)
    centre = guess + prior_weight * (mean - guess)
    width = sd * pt.sqrt(prior_weight)
    return _Frame(centre, width, low=(lower - centre) / width, high=(upper - centre) / width)


class _Guided(Transform):
    """Linear between the branch's ends, and bent at each so as never to pass it."""

    name = "guided"
    ndim_supp = 0

    def forward(self, x: Tensor, *inputs: Tensor) -> Tensor:
        centre, width, low, high = _frame(inputs)
        z = (x - centre) / width
        return z + pt.log1mexp(low - z) - pt.log1mexp(z - high)

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        centre, width, low, high = _frame(inputs)
        return centre + width * (z + pt.softplus(low - z) - pt.softplus(z - high))

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        _, width, low, high = _frame(inputs)
        return pt.log(width) - pt.softplus(low - z) - pt.softplus(z - high) + pt.log1p(-pt.exp(low - high))


def _draw(rng: Tensor, mean: Tensor, sd: Tensor, lower: Tensor, upper: Tensor, *guide: Tensor) -> tuple[Tensor, Tensor]:
    """By the inverse of the distribution function. The branch is mirrored if need be, so that erfc keeps its digits."""
    scale = pt.switch(lower + upper > 2 * mean, sd, -sd) * 2**0.5
    at_lower = pt.erfc((lower - mean) / scale)
    at_upper = pt.erfc((upper - mean) / scale)
    least = pt.minimum(at_lower, at_upper)
    most = pt.maximum(at_lower, at_upper)
    next_rng, tail = pt.random.uniform(least, most, rng=rng, return_next_rng=True)
    return next_rng, pt.clip(mean + scale * pt.erfcinv(tail), lower, upper)


class _BranchNormalRV(SymbolicVariable):
    name = "branch_normal"
    printed_as = "BranchNormal"
    extended_signature = "[rng],(),(),(),(),(),()->[rng],()"
    draw = _draw


def _log_normal_cdf(z: Tensor) -> Tensor:
    """Good to any distance below the mean, and to ``FURTHEST_END`` above it."""
    return pt.log(pt.erfcx(-z / 2**0.5) / 2) - z**2 / 2


def _log_normal_mass(low: Tensor, high: Tensor) -> Tensor:
    """Of a standard normal between two ends. They are mirrored into the lower tail, where the difference has digits."""
    is_above = low + high > 0
    inner = _log_normal_cdf(pt.switch(is_above, -low, high))
    outer = _log_normal_cdf(pt.switch(is_above, -high, low))
    return inner + pt.log1mexp(outer - inner)


class BranchNormal(pm.Continuous):
    """N(mean, sd²) between ``lower`` and ``upper``.

    Its parameters are ``mean, sd, lower, upper, guess, spread``. The last two only guide the sampler.
    """

    rv_type = _BranchNormalRV
    rv_op = _BranchNormalRV.rv_op

    def __new__(cls, *arguments: Any, **kwargs: Any) -> Tensor:
        return super().__new__(cls, *arguments, **{"default_transform": _Guided()} | kwargs)

    @classmethod
    def dist(cls, *parameters: ArrayOrTensor, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(parameter) for parameter in parameters], **kwargs)

    def support_point(rv: Tensor, *parameters: Tensor) -> Tensor:
        return _Guided().backward(0.0, None, *parameters)

    def logp(x: Tensor, mean: Tensor, sd: Tensor, lower: Tensor, upper: Tensor, *guide: Tensor) -> Tensor:
        top = pt.minimum(upper, pt.maximum(mean, lower) + FURTHEST_END * sd)
        bottom = pt.maximum(lower, pt.minimum(mean, upper) - FURTHEST_END * sd)
        density = pm.Normal.logp(x, mean, sd) - _log_normal_mass((bottom - mean) / sd, (top - mean) / sd)
        return pt.switch((x >= lower) & (x <= upper), density, -float("inf"))
