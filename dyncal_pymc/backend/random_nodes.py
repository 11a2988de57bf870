"""Which parts of a PyTensor graph are random.

This must not import PyMC. The Ops use it, and numba imports their module whenever it loads a compiled model.
"""

from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from dyncal_pymc.arrays import Tensor


def is_draw(tensor: Tensor) -> bool:
    """Whether ``tensor`` is itself a random variable: PyTensor's, or one that PyMC builds from those."""
    op = tensor.owner.op if tensor.owner else None
    return isinstance(op, RandomVariable) or hasattr(op, "extended_signature")


def is_random(tensor: Tensor) -> bool:
    """Whether ``tensor`` is a random variable or depends on one."""
    return any(is_draw(variable) for variable in ancestors([tensor]))
