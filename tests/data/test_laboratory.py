import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc
from dyncal_pymc.data.laboratory.instrument import RESPONSES, Detector
from dyncal_pymc.data.laboratory.scenario import CHOICES, LabScenario


def test_every_kind_of_laboratory_gives_a_record_that_knows_its_unknowns():
    crossed = {name: list(CHOICES[name]) for name in ("noise", "drift")}
    scenarios = [
        scenario
        for response, (_, designs) in RESPONSES.items()
        for scenario in dc.Scenario.realistic(response=response, design=list(designs), **crossed, runs=3)
    ]
    assert len(scenarios) == 270
    for seed, scenario in enumerate(scenarios):
        record = scenario.simulate(seed)
        assert list(record.unknowns["sample"]) == [f"s{number + 1}" for number in range(len(record.true_x0))]
        assert (record.known_width > 0).all()
        assert scenario.noise == "clipped" or not record.clipped.any()


# Unweighted least squares is right for the noise that is even on its own axes.
@pytest.mark.parametrize(("response", "noise"), [("curved", "even"), ("logistic", "even"), ("power", "proportional")])
def test_a_bent_response_is_read_back_on_its_true_curve_and_not_on_a_line(response, noise):
    scenarios = [LabScenario(response=response, noise=noise, drift="none", runs=20, checks=False)]
    found = dc.study(scenarios, ["static"], replicates=6, workers=1, progress=False).table()
    assert found.ramse.iloc[0] < 1
    record = scenarios[0].simulate(0)
    on_line = dc.calibrate(record, dc.Spec("linear"), "static").unknowns().estimate
    assert np.abs((on_line - record.true_x0) / record.known_width).max() > 1


def test_a_response_that_its_design_cannot_show_is_refused():
    with pytest.raises(dc.DataError, match="Use decades"):
        LabScenario(response="logistic", design="one_point")


def test_a_seed_repeats_a_record():
    pd.testing.assert_frame_equal(LabScenario().simulate(5).table, LabScenario().simulate(5).table)


def test_later_checks_are_single_readings():
    record = LabScenario(design="even", runs=6, checks=True).simulate(0)
    assert list(record.standards.groupby(record.standards.time.dt.date).size())[1:] == [1] * 5


@pytest.mark.parametrize(("noise_sd", "width"), [(1e-4, 0.95), (10, 39.2)])
def test_the_known_width_of_a_rounded_reading_runs_from_the_uniform_to_the_normal(noise_sd, width):
    detector = Detector(top=1, full_scale=1, blank=0, sag=0, floor_sd=noise_sd, step=1)
    assert_allclose(detector.known_width(0.5, 1, np.array([7.0])), width, rtol=0.01)


def test_least_squares_has_the_known_width_on_a_long_steady_record():
    scenarios = dc.Scenario.realistic(design=["one_point", "even"], noise="even", drift="none", runs=50, checks=False)
    table = dc.study(scenarios, ["static"], replicates=15, workers=1, progress=False).table()
    assert_allclose(table.width, 1, atol=0.12)
    assert_allclose(table.ramse, 1 / 3.92, rtol=0.2)
    assert (table.coverage > 0.89).all()


def test_the_command_studies_laboratories_and_refuses_a_mixture(dyncal):
    command = "study", "--method", "static", "--replicates", 2, "--workers", 1, "--realistic"
    status, out, _ = dyncal(*command, "any", "--realistic", "noise=clipped,runs=2,checks=false")
    assert (status, len(pd.read_csv(io.StringIO(out)))) == (0, 2)
    assert "Choose from one_point" in dyncal(*command, "design=wide")[2]
    assert "leave their options out" in dyncal(*command, "any", "--runs", 5)[2]
