"""Which parts of a PyTensor graph are random, and which are data."""

from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, ancestors, graph_inputs
from pytensor.tensor.random.op import RandomVariable

from dyncal_pymc.arrays import Tensor


def is_draw(tensor: Tensor) -> bool:
    """Return whether ``tensor`` is itself a random variable: PyTensor's, or one that PyMC builds from those."""
    op = tensor.owner.op if tensor.owner else None
    return isinstance(op, RandomVariable) or hasattr(op, "extended_signature")


def is_random(tensor: Tensor) -> bool:
    """Return whether ``tensor`` is a random variable or depends on one."""
    return any(is_draw(variable) for variable in ancestors([tensor]))


def is_data(tensor: Tensor) -> bool:
    """Return whether nothing that is sampled or differentiated can reach ``tensor``."""
    has_fixed_roots = all(isinstance(root, Constant | SharedVariable) for root in graph_inputs([tensor]))
    return has_fixed_roots and not is_random(tensor)
