import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.instruments import fitted
from fixtures.plates import pcr

PCR = dc.Spec.paper("linear", log_x=True)


def test_a_static_efficiency_is_that_of_each_plates_own_regression():
    table = pcr(1, [100, 80, 125]).astype({"y": float})
    table["run"] = table.time.map({0: "A", 1: "B", 2: "C"})
    found = dc.calibrate(table, PCR, "static", window="per_run").efficiency(0.9)
    assert (found.run.tolist(), found.flag.tolist()) == (["A", "B", "C"], ["", "low", "high"])
    for row, (_, plate) in zip(found.itertuples(), table.groupby("time"), strict=True):
        line = stats.linregress(np.log10(plate.x), plate.y)
        slopes = line.slope + line.stderr * stats.t.ppf([0.5, 0.05, 0.95], 16)
        assert_allclose([row.efficiency, row.lower, row.upper], 100 * (10 ** (-1 / slopes) - 1))


@pytest.mark.slow
def test_the_adaptive_model_finds_each_plates_efficiency():
    truth = np.array([98, 92, 101, 80, 95, 97])
    found = fitted(pcr(2, truth, noise=0.1), dc.Spec.adaptive("linear", log_x=True)).efficiency(0.999)
    assert ((found.lower < truth) & (truth < found.upper) & (found.upper - found.lower < 8)).all()


@pytest.mark.slow
def test_a_fit_of_cq_shows_its_efficiency_wherever_it_is_shown(dyncal, tmp_path):
    pcr(3, [100, 100], samples=[50.0]).to_csv(tmp_path / "plates.csv", index=False)
    fit = dc.calibrate(tmp_path / "plates.csv", PCR, seed=1)
    assert_allclose(fit.efficiency().efficiency, 100, atol=4)
    said = dyncal(
        "calibrate", tmp_path / "plates.csv", "--model", "paper", "--curve", "linear", "--log-x", "--seed", 1
    )[2]
    pages = [repr(fit), fit._repr_html_(), fit.report(tmp_path / "report.html").read_text(), said]
    assert all(f"{fit.efficiency().efficiency[1]:.4g}" in page for page in pages)


def test_other_curves_have_no_efficiency_and_no_shapes():
    table = pcr(4).astype({"y": float})
    rising = dc.calibrate(table.assign(y=50 - table.y), PCR, "static")
    assert "Efficiency" not in repr(rising)
    with pytest.raises(dc.DataError, match="a Cq falls"):
        rising.efficiency()
    with pytest.raises(dc.DataError, match="log_x=True"):
        dc.calibrate(dc.example("cadmium"), method="static").efficiency()
    with pytest.raises(dc.DataError, match="Only a logistic"):
        rising.shapes()


def test_a_long_table_of_plates_is_shortened_and_still_rounded():
    fit = dc.calibrate(pcr(5, [100] * 20), PCR, "static", window="per_run")
    last = fit.efficiency().efficiency.iloc[-1]
    assert f" {last:.4g} " in repr(fit)
