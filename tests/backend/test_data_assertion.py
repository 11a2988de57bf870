import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

import dyncal_pymc as dc
from dyncal_pymc.backend.data_assertion import DataAssertion
from dyncal_pymc.backend.pytensor_graph import graph_of, outputs_at


def checks_balance(outputs):
    return any(tensor.owner and isinstance(tensor.owner.op, DataAssertion) for tensor in ancestors(outputs))


def test_a_users_model_checks_that_its_data_stay_balanced_and_a_density_whose_data_are_fixed_does_not():
    with pm.Model() as model:
        design = pm.Data("design", np.tile([[1.0, -1.0], [1.0, 1.0]], (4, 1)))
        step = np.repeat(np.arange(4), 2)
        dc.DriftingRegression("y", design, step, pm.HalfNormal("noise_var"), 0.2, observed=np.arange(8.0))
    assert checks_balance([model.logp()])
    graph, _ = graph_of(model)
    assert not checks_balance(outputs_at(graph, pt.dvector(), pt.lvector()))
