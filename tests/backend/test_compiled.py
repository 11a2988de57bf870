"""Compiled models, and the caches that keep them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.backend import pytensor_graph as graph
from dyncal_pymc.inference.density_cache import cached_density
from dyncal_pymc.model.model_inputs import first_stage_inputs, fleet_inputs, inputs_of
from dyncal_pymc.model.paper_model import calibration_model
from dyncal_pymc.model.preparation.fleet import prepare_fleet
from dyncal_pymc.model.preparation.problem import prepare

from fixtures.instruments import fleet, record
from fixtures.records import ragged

PACKAGE = Path(dc.__file__).parent


def inputs(table, spec):
    if "instrument" in table:
        return fleet_inputs(prepare_fleet(dc.read(table), spec))
    return first_stage_inputs(prepare(dc.read(table), spec))


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize(
    ("table", "spec"),
    [
        (record(1, 9), dc.Spec.paper()),
        (record(1, 9).query("time != 3"), dc.Spec.paper()),
        (ragged(), dc.Spec.paper()),
        pytest.param(record(1, 9), dc.Spec.adaptive("linear"), marks=pytest.mark.slow),
    ],
    ids=["even", "balanced", "ragged", "adaptive"],
)
def test_the_sampled_density_is_that_of_the_model_which_users_get(table, spec):
    density, problem = cached_density(inputs(table, spec)), prepare(dc.read(table), spec)
    model = calibration_model(inputs_of(problem, problem.units.bare))
    point = density.start() + np.random.default_rng(0).normal(0, 0.3, density.size)
    pieces = np.split(point, np.cumsum([int(np.prod(shape)) for shape in density.free.values()])[:-1])
    given = {v.name: p.reshape(s) for v, p, s in zip(model.value_vars, pieces, density.free.values(), strict=True)}
    logp, slopes = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")(given)
    assert_allclose(density.at(point)[0], logp, rtol=1e-9)
    assert_allclose(density.at(point)[1], slopes, rtol=1e-6, atol=1e-8)


def test_records_of_one_structure_have_one_graph_whose_data_the_inputs_know():
    """Otherwise the cache would hand one record the model of another."""
    short, long = record(1, 1), record(2, 7).assign(y=lambda t: 5e4 * t.y)
    tables = [short, long, long.iloc[1:], long.assign(y_sd=300.0), long.assign(x_sd=0.5), long[long.x != 10]]
    specs = [
        dc.Spec.paper(),
        dc.Spec.paper("linear", log_y=True),
        dc.Spec.paper(breaks=[3]),
        dc.Spec.paper(drift=False, jumps=True),
    ]
    specs += [dc.Spec.adaptive("linear"), dc.Spec.adaptive("linear", max_noise_var=1e9), dc.Spec.paper("4pl")]
    cases = [(table, spec) for table in tables for spec in specs]
    several = [fleet(1, 5, (1, 2), noise=(0.01, 0.01)), fleet(2, 6, (1, 1, 2))]
    cases += [(table, dc.Spec.paper("linear", shared_drift=shared)) for table in several for shared in (False, True)]
    graphs, repeats = {}, 0
    for table, spec in cases:
        made = inputs(table, spec)
        found, shared = graph.graph_of(calibration_model(made, density_only=True))
        repeats += made.structure in graphs
        assert found.equals(graphs.setdefault(made.structure, found)), made.structure
        for variable in shared:
            assert_allclose(made.value(variable.name), variable.get_value(), rtol=0)
    assert repeats >= 12


def test_a_new_record_in_a_new_process_compiles_nothing_and_needs_no_pymc():
    dc.calibrate(dc.read(ragged()), dc.Spec.paper(), draws=100)
    code = """if True:
        import sys, dyncal_pymc as dc
        from numba.core import event
        data = dc.read(dc.simulate(9, x0=30, noise_var=1e-6, drift_var=1e-7, seed=1).table.iloc[1:])
        with event.install_recorder("numba:run_pass") as passes:
            estimate = dc.calibrate(data, dc.Spec.paper(), seed=1).unknowns().estimate
        print(abs(estimate - 30).max() < 0.6, len(passes.buffer), {"pymc", "arviz"} & set(sys.modules))
        import nutpie, pymc
        print(nutpie._lib.PySampler.__name__)
    """
    assert python(code).split() == ["True", "0", "set()", "PySampler"]


def test_the_second_process_compiles_just_what_a_fit_uses():
    code = """if True:
        import dyncal_pymc as dc
        from dyncal_pymc.inference import warming
        warming.warm()
        dc.calibrate(dc.simulate(9, seed=1), method="sir")
        from dyncal_pymc.statespace.kalman_gradient import filter_kernel, gradient_kernel
        kernels = warming.invert, warming.fill_in, filter_kernel, gradient_kernel
        print(*(len(kernel.signatures) for kernel in kernels))
    """
    assert python(code).split() == ["1"] * 4


def copy_of_package(tmp_path):
    """The copy, and the environment of a process that uses it."""
    copy = shutil.copytree(PACKAGE, tmp_path / "site" / "dyncal_pymc", ignore=shutil.ignore_patterns("__pycache__"))
    return copy, os.environ | {"PYTHONPATH": str(copy.parent), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_kept_and_is_never_stale(tmp_path):
    copy, environment = copy_of_package(tmp_path)
    code = """if True:
        import numpy as np
        from dyncal_pymc.statespace.kalman_filter import LinearSystem, filter_kernel, kalman_filter
        one, zero = np.ones(1), np.zeros(1, dtype=int)
        filtered = kalman_filter(LinearSystem(one, one[None], zero, one, one[None], one))
        print(filtered.variance[0], len(filter_kernel.stats.cache_hits))
    """

    def run():
        return python(code, env=environment, cwd=tmp_path).split()

    assert [run(), run()] == [["2.0", "0"], ["2.0", "1"]]
    # The change is in another file than the kernel's own, where numba would not see it.
    edit(copy / "statespace" / "ud_factors.py", "    variance = noise\n", "    variance = 2 * noise\n")
    assert run() == ["3.0", "0"]


@pytest.mark.slow
def test_an_edit_to_an_op_is_not_hidden_by_pytensors_cache(tmp_path):
    copy, environment = copy_of_package(tmp_path)
    code = """if True:
        import numpy as np, pytensor, pytensor.tensor as pt
        from dyncal_pymc.doubling import Doubling
        x = pt.dvector()
        print(pytensor.function([x], Doubling()(x), mode="NUMBA")(np.ones(1))[0])
    """
    source = """
from pytensor.graph import Apply
from dyncal_pymc.backend.kernel_op import KernelOp

class Doubling(KernelOp):
    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def function(self):
        def run(x):
            return 2 * x

        return run
"""
    (copy / "doubling.py").write_text(source)
    assert python(code, env=environment, cwd=tmp_path).strip() == "2.0"
    edit(copy / "doubling.py", "2 * x", "3 * x")
    assert python(code, env=environment, cwd=tmp_path).strip() == "3.0"
