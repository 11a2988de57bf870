"""The priors of Student's t as a scale mixture of normals, for readings and for runs."""

from dyncal_pymc.arrays import Tensor

MOST_DF = 200.0


def degrees_of_freedom(name: str, tail_name: str) -> Tensor:
    """1/df is about Beta(1, 3): most likely near the normal, but allowing tails as heavy as Cauchy's."""
    import pymc as pm

    tail = pm.Beta(tail_name, 1, 3)
    return pm.Deterministic(name, 1 / (tail + (1 - tail) / MOST_DF))


def weights(name: str, df: Tensor, dim: str) -> Tensor:
    """What divides each normal's variance."""
    import pymc as pm

    from dyncal_pymc.model.distributions.cube_root import CubeRoot

    return pm.Gamma(name, df / 2, df / 2, dims=dim, default_transform=CubeRoot())
