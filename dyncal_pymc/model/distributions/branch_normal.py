"""The unknowns' prior in the joint model: a normal on the branch, sampled in coordinates that suit the data.

The density is an ordinary truncated normal. But a reading can fix its unknown to a millionth of the prior's
width, in any units, and a learnt sd can be far smaller again. So the variable also knows roughly what the reading
says (``guess`` ± ``spread``), and the sampler moves in standard deviations of prior and reading combined.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.continuous import Normal
from pymc.distributions.dist_math import log_diff_normal_cdf
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param

from dyncal_pymc.arrays import Tensor


def _frame(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The combined centre and width, and the branch's ends in those terms."""
    _, mean, sd, lower, upper, guess, spread = inputs
    weight = spread**2 / (spread**2 + sd**2)
    centre, width = guess + weight * (mean - guess), sd * pt.sqrt(weight)
    return centre, width, (lower - centre) / width, (upper - centre) / width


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


class _BranchNormalRV(SymbolicRandomVariable):
    name = "branch_normal"
    extended_signature = "[rng],(),(),(),(),(),()->[rng],()"
    _print_name = ("BranchNormal", "\\operatorname{BranchNormal}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        rng = normalize_rng_param(rng)
        inputs = [rng.type(), *(parameter.type() for parameter in parameters)]
        first_rng, mean, sd, lower, upper = inputs[:5]
        # Mirrored, if need be, into the upper tail, where erfc keeps its digits.
        scale = pt.switch(lower + upper > 2 * mean, sd, -sd) * 2**0.5
        ends = pt.erfc((lower - mean) / scale), pt.erfc((upper - mean) / scale)
        next_rng, tail = pt.random.uniform(pt.minimum(*ends), pt.maximum(*ends), rng=first_rng, return_next_rng=True)
        x = pt.clip(mean + scale * pt.erfcinv(tail), lower, upper)
        return cls(inputs=inputs, outputs=[next_rng, x])(rng, *parameters)


class BranchNormal(Continuous):
    """N(mean, sd²) between ``lower`` and ``upper``. ``guess`` and ``spread`` only guide the sampler."""

    rv_type = _BranchNormalRV
    rv_op = _BranchNormalRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(parameter) for parameter in parameters], **kwargs)

    def support_point(rv: Any, *parameters: Tensor) -> Tensor:
        return _Guided().backward(0.0, None, *parameters)

    def logp(x: Any, mean: Tensor, sd: Tensor, lower: Tensor, upper: Tensor, *_: Tensor) -> Tensor:
        # Ends past 30 sd change nothing, and would overflow the gradient.
        top, bottom = (
            pt.minimum(upper, pt.maximum(mean, lower) + 30 * sd),
            pt.maximum(lower, pt.minimum(mean, upper) - 30 * sd),
        )
        density = Normal.logp(x, mean, sd) - log_diff_normal_cdf(mean, sd, top, bottom)
        return pt.switch((x >= lower) & (x <= upper), density, -float("inf"))


@_default_transform.register(_BranchNormalRV)
def _transform(op: Any, rv: Tensor) -> Transform:
    return _Guided()
