import numpy as np
import pytest
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import fitted, record
from fixtures.records import warns

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    return dc.calibrate(dc.simulate(100, drift_var=5e-5, seed=1), dc.Spec.paper(), seed=1)


def test_a_single_lines_best_scheme_is_the_textbook_one():
    data = dc.simulate(1, standards=np.linspace(0, 100, 41), coefficients=(0, 0.01), seed=1)
    fit = dc.calibrate(data, dc.Spec.paper("linear"), seed=1)
    design = fit.design((0, 100), 10, schemes={"even": np.linspace(0, 100, 10)})
    assert design.recommended.to_numpy().tolist() == [[0, 5], [100, 5]]
    x = design.widths.index.to_numpy()
    assert_allclose(design.widths.recommended / design.widths.floor, np.sqrt(1.1 + (x - 50) ** 2 / 25_000), rtol=2e-3)
    assert design.table.ratio["even"] > 1
    assert len(fit.design((0, 100), 10, levels=4).recommended) == 4
    assert set(fit.design(50, 4, available=[10, 20, 90]).recommended.x) <= {10, 20, 90}


def test_the_present_schemes_width_is_that_of_the_fits_own_last_unknown():
    table = record(1, 40, drift=(0.005, 0.005), effect=(0.01, 0.01), growth=0.005, df=30)
    for spec in (dc.Spec.paper(), dc.Spec.adaptive("linear")):
        fit = fitted(table, spec, draws=1500, chains=4)
        last = fit.unknowns().iloc[-1]
        assert_allclose(fit.design(40).table.width["current"], last.upper - last.lower, rtol=0.08)


def test_the_radiometers_standards_are_poor_for_a_target_at_200_kelvin():
    design = dc.calibrate(dc.example("radiometer_3"), dc.Spec.paper(), seed=1).design(
        200, schemes={"even": [84.3, 200, 300.7]}
    )
    assert design.table.ratio["current"] > 1.4 > design.table.ratio["even"] >= 1
    assert design.table.from_curve["current"] > 0.5
    assert (design.recommended.x - 200).abs().min() <= 10
    assert len(design.plot().lines) == 4


def test_a_design_beyond_the_standards_is_warned_of(fit):
    with warns("outside_range"):
        fit.design(400)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.design((20, 60), 2), "budget cannot be"),
        (lambda fit: fit.design((20, 60), schemes={"two": [0, 0, 100]}), "cannot determine a quadratic"),
        (lambda fit: fit.design([1, 2, 3]), "working_range must be"),
    ],
)
def test_a_question_with_no_answer_is_refused(fit, ask, words):
    with pytest.raises(dc.DataError, match=words):
        ask(fit)
