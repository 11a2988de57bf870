"""What new distributions need of PyMC: the names in its guide to implementing one.

They are documented, but lie deep in the package. They are handed on from here, so that one which moves is mended once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.logprob.transforms import Transform

from dyncal_pymc.arrays import Tensor

__all__ = ["SymbolicVariable", "Transform", "check_parameters", "support_point"]


class SymbolicVariable(SymbolicRandomVariable):
    """A random variable whose draw is a graph of PyTensor's own. A model prints it as ``printed_as``.

    ``draw(rng, *parameters)`` gives the next state of the generator, and a draw. That has its parameters' shape.
    """

    printed_as: str
    draw: Callable[..., tuple[Tensor, Tensor]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Should PyMC stop reading this, a model prints the plain ``name``.
        cls._print_name = (cls.printed_as, f"\\operatorname{{{cls.printed_as}}}")

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Tensor | None = None, rng: Tensor | None = None) -> Tensor:
        return cls.with_signature(cls.extended_signature, parameters, rng)

    @classmethod
    def with_signature(cls, signature: str, parameters: Sequence[Tensor], rng: Tensor | None) -> Tensor:
        if rng is None:
            rng = pt.random.shared_rng(seed=None)
        inputs = [rng.type(), *(parameter.type() for parameter in parameters)]
        op = cls(inputs=inputs, outputs=list(cls.draw(*inputs)), extended_signature=signature)
        return op(rng, *parameters)
