"""The density that nutpie samples: it is that of the model which users get, and one graph serves many records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.basic import equal_computations

import dyncal_pymc as dc
from dyncal_pymc.inference.density import Density, Graph
from dyncal_pymc.inference.nuts_run import Target
from dyncal_pymc.inference.samplers import sampler_for
from dyncal_pymc.pymc_model.calibration_model import calibration_model
from dyncal_pymc.pymc_model.model_inputs import first_stage_inputs, fleet_inputs, inputs_of
from dyncal_pymc.standardising.fleet import prepare_fleet
from dyncal_pymc.standardising.problem import prepare

from fixtures.instruments import fleet, record
from fixtures.records import ragged

pytestmark = pytest.mark.slow


def inputs(table, spec):
    if "instrument" in table:
        return fleet_inputs(prepare_fleet(dc.read(table), spec))
    return first_stage_inputs(prepare(dc.read(table), spec))


@pytest.mark.parametrize(
    ("table", "spec"),
    [
        (record(1, 9).query("time != 3"), dc.Spec.paper()),
        (ragged(), dc.Spec.paper()),
        (record(1, 9), dc.Spec("linear")),
    ],
    ids=["balanced", "ragged", "adaptive"],
)
def test_the_sampled_density_is_that_of_the_model_which_users_get(table, spec):
    sampler, problem = sampler_for("auto", Target(inputs(table, spec))), prepare(dc.read(table), spec)
    model, starts = calibration_model(inputs_of(problem, problem.units.bare)), sampler.density.starts
    point = sampler.density.start + np.random.default_rng(0).normal(0, 0.3, sampler.size)
    pieces = np.split(point, np.cumsum([start.size for start in starts])[:-1])
    given = {v.name: p.reshape(s.shape) for v, p, s in zip(model.value_vars, pieces, starts, strict=True)}
    logp, slopes = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")(given)
    assert_allclose(sampler.at(point)[0], logp, rtol=1e-9)
    assert_allclose(sampler.at(point)[1], slopes, rtol=1e-6, atol=1e-8)


def test_records_of_one_structure_have_one_graph_whose_data_the_inputs_know():
    """Otherwise one record would be handed the model of another."""
    short, long = record(1, 1), record(2, 7).assign(y=lambda t: 5e4 * t.y)
    tables = [short, long, long.iloc[1:], long.assign(y_sd=300.0), long.assign(x_sd=0.5), long[long.x != 10]]
    specs = [dc.Spec.paper(), dc.Spec.paper("linear", log_y=True), dc.Spec.paper(breaks=[3])]
    specs += [dc.Spec.paper(drift=False, jumps=True), dc.Spec.paper("4pl")]
    specs += [dc.Spec.adaptive("linear"), dc.Spec.adaptive("linear", max_noise_var=1e9)]
    cases = [(table, spec) for table in tables for spec in specs]
    several = [fleet(1, 5, (1, 2), noise=(0.01, 0.01)), fleet(2, 6, (1, 1, 2))]
    cases += [(table, dc.Spec.paper("linear", shared_drift=shared)) for table in several for shared in (False, True)]
    graphs, repeats = {}, 0
    for table, spec in cases:
        made = inputs(table, spec)
        found = Graph(calibration_model(made, reusable=True))
        repeats += made.structure in graphs
        first = graphs.setdefault(made.structure, found)
        ours, theirs = ([graph.logp, *graph.starts, *graph.variables.values()] for graph in (found, first))
        assert equal_computations(ours, theirs, found.values + found.data, first.values + first.data), made.structure
        for variable in found.shared:
            assert_allclose(made.value(variable.name), variable.get_value(), rtol=0)
    assert repeats >= 12


def test_one_compiled_function_serves_every_polynomial_and_every_record():
    line = record(1, 7)
    cases = [(line, "linear"), (line, "quadratic"), (line, "cubic"), (record(2, 3), "linear")]
    cases += [(line.assign(x_sd=0.5), "linear"), (line.assign(x=line.x.where(line.index > 0, 1.0)), "linear")]
    graphs = [Graph(calibration_model(inputs(table, dc.Spec(curve)), reusable=True)) for table, curve in cases]
    assert all(graph.function is graphs[0].function for graph in graphs)


def test_the_gradient_of_instruments_that_share_drift_is_that_of_finite_differences():
    sampler = sampler_for("auto", Target(inputs(fleet(1, 4, (1, 1, 2)), dc.Spec("linear", shared_drift=True))))
    direction = np.random.default_rng(0).normal(size=sampler.size)

    def at(step):
        return sampler.at(sampler.density.start + step * direction)

    assert_allclose(at(0.1)[1] @ direction, (at(0.1 + 1e-5)[0] - at(0.1 - 1e-5)[0]) / 2e-5, rtol=1e-5)


def test_the_sampled_midpoint_is_that_of_the_runs_which_show_their_shape():
    """So the typical midpoint can move without moving those runs, and the sampler meets no ridge."""
    x = np.append(np.tile(3.0 ** np.arange(8), 2), 27)
    table = pd.DataFrame({"time": np.arange(17) // 8, "x": x, "y": x / (x + 30) + 0.01 * np.sin(np.arange(17))})
    made = inputs(table, dc.Spec("4pl"))
    graph = Graph(calibration_model(made, reusable=True))
    density = Density.of(graph, [variable.get_value() for variable in graph.shared])
    drawn = density.variables(density.start + np.random.default_rng(0).normal(size=(1, 5, len(density.start))))
    of_plates = drawn["midpoint_sd"] * drawn["midpoint_score"][..., :2].mean(axis=-1)
    # The model's axis is log₁₀ x over its spread.
    spread = prepare(dc.read(table), dc.Spec("4pl")).units.x.spread
    assert_allclose(drawn["midpoint_as_sampled"], drawn["midpoint"] * np.exp(of_plates / spread), rtol=1e-5)
