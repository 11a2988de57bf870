"""A prior for a share, whose log-odds are normal.

PyMC derives its own ``LogitNormal``'s density by rewriting the graph, which loses a mean that is itself random.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import Continuous, transforms

from dyncal_pymc.arrays import ArrayOrTensor, Tensor
from dyncal_pymc.backend.random_variables import SymbolicVariable

# One less the share must not round to zero, wherever a path of NUTS may stray.
BELOW_ONE = transforms.Interval(0, 1 - 1e-12)


def _draw(rng: Tensor, mu: Tensor, sigma: Tensor) -> tuple[Tensor, Tensor]:
    rng, log_odds = pt.random.normal(mu, sigma, rng=rng, return_next_rng=True)
    return rng, pt.sigmoid(log_odds)


class _LogitNormalRV(SymbolicVariable):
    name = "logit_normal"
    printed_as = "LogitNormal"
    extended_signature = "[rng],(),()->[rng],()"
    draw = _draw


class LogitNormal(Continuous):
    """It has the shape of ``mu``."""

    rv_type = _LogitNormalRV
    rv_op = _LogitNormalRV.rv_op

    def __new__(cls, *arguments: Any, default_transform: Any = BELOW_ONE, **kwargs: Any) -> Tensor:
        return super().__new__(cls, *arguments, default_transform=default_transform, **kwargs)

    @classmethod
    def dist(cls, mu: ArrayOrTensor, sigma: float, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(mu), pt.as_tensor(np.float64(sigma))], **kwargs)

    def support_point(rv: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return pt.sigmoid(mu)

    def logp(value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        log_share = pt.log(value)
        log_rest = pt.log1p(-value)
        of_log_odds = -0.5 * ((log_share - log_rest - mu) / sigma) ** 2 - pt.log(sigma * np.sqrt(2 * np.pi))
        return pt.switch((value > 0) & (value < 1), of_log_odds - log_share - log_rest, -np.inf)
