"""A check on a model's data that is dropped where those data cannot change."""

from pytensor.graph import Apply, FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.raise_op import Assert

from dyncal_pymc.arrays import Tensor


class DataAssertion(Assert):
    """Asserts something that was true of the shared variables when the graph was built. A user may set them later."""


@node_rewriter([DataAssertion])
def _drop(fgraph: FunctionGraph, node: Apply) -> list[Tensor]:
    return [node.inputs[0]]


def drop_data_assertions(fgraph: FunctionGraph) -> None:
    """For a graph that will only ever be given the data that it was built with."""
    in2out(_drop).rewrite(fgraph)
