"""The priors of Student's t as a scale mixture of normals, for readings and for runs."""

from dyncal_pymc.arrays import Tensor
from dyncal_pymc.model.parameters import Given

# Readings and runs have the same degrees of freedom. A lone standard that is far off may be either's fault, and if each
# had its own, the two explanations would be separate modes that chains seldom cross between.
DF = "noise_df"
MOST_DF = 200.0


def degrees_of_freedom(name: str, given: Given) -> Tensor:
    """1/df is about Beta(1, 3): most likely near the normal, but allowing tails as heavy as Cauchy's."""
    import pymc as pm

    tail = pm.Beta("tail_weight", 1, 3)
    return pm.Deterministic(name, 1 / (tail + (1 - tail) / MOST_DF))


def weights(name: str, df: Tensor, dim: str) -> Tensor:
    """What divides each normal's variance."""
    import pymc as pm

    from dyncal_pymc.model.distributions.cube_root import CubeRoot

    return pm.Gamma(name, df / 2, df / 2, dims=dim, default_transform=CubeRoot())
