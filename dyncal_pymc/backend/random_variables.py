"""What models and new distributions need of PyMC beyond its public interface.

Some of it is wrapped here. The rest is only handed on, so that a name which PyMC moves is mended in one place.
"""

from collections.abc import Callable, Sequence
from typing import Any

from pymc.distributions.dist_math import check_parameters, log_diff_normal_cdf
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.backend.random_nodes import is_draw

__all__ = [
    "SymbolicVariable",
    "Transform",
    "check_parameters",
    "is_draw",
    "log_diff_normal_cdf",
    "set_default_transform",
    "support_point",
]


class SymbolicVariable(SymbolicRandomVariable):
    """A random variable whose draw is a graph of PyTensor's own. A model prints it as ``printed_as``."""

    printed_as: str

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._print_name = (cls.printed_as, f"\\operatorname{{{cls.printed_as}}}")

    @classmethod
    def from_draw(
        cls,
        draw: Callable[..., tuple[Tensor, Tensor]],
        parameters: Sequence[Tensor],
        rng: Tensor | None,
        signature: str | None = None,
    ) -> Tensor:
        """The variable for which ``draw(rng, *parameters)`` gives the next state of the generator, and a draw."""
        rng = normalize_rng_param(rng)
        inputs = [rng.type(), *(parameter.type() for parameter in parameters)]
        op = cls(inputs=inputs, outputs=list(draw(*inputs)), extended_signature=signature)
        return op(rng, *parameters)


def set_default_transform(variable: type[SymbolicVariable], transform: Transform) -> None:
    """Have PyMC sample every such variable through ``transform``."""
    _default_transform.register(variable)(lambda op, rv: transform)
