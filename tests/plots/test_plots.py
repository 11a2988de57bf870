import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import fitted, record
from fixtures.records import ragged, with_unknowns


@pytest.fixture(scope="module")
def fit():
    table = ragged()
    return dc.calibrate(
        dc.read(table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time, unit="D"))), seed=1
    )


def test_each_plot_draws_on_the_axes_that_it_is_given_and_returns_them(fit):
    for plot in (fit.plot_unknowns, fit.plot_curve, fit.plot_residuals, fit.plot_unknown, fit.plot_vertex):
        figure, ax = pyplot.subplots()
        assert plot(ax=ax) is ax
        assert ax.has_data()
        figure.canvas.draw()
    assert len(pyplot.get_fignums()) == 5
    axes = pyplot.subplots(3)[1]
    assert list(fit.plot_drift(ax=axes)) == list(axes)


def test_the_unknowns_are_drawn_at_their_dates_with_their_intervals(fit):
    (bars, points), table = fit.plot_unknowns(prob=0.5).collections, fit.unknowns(0.5)
    assert_allclose(points.get_offsets(), np.column_stack([dates.date2num(table.time), table.estimate]))
    assert_allclose(np.array(bars.get_segments())[..., 1], table[["lower", "upper"]])


def test_the_inverse_reading_meets_the_curve(fit):
    curve, reading, _ = fit.plot_curve(unknown="during").lines
    corner = reading.get_xydata()[1]
    assert_allclose(corner, [fit.unknowns().estimate[1], fit.data.unknowns.y[1]])
    assert_allclose(np.interp(corner[0], *curve.get_xydata().T), corner[1], atol=0.03)


@pytest.mark.parametrize("options", [{"method": "sir"}, {"method": "static", "window": "per_run"}])
def test_the_drift_plot_shows_the_true_gain(options):
    gain = 1 + 0.1 * np.sin(np.arange(41) / 4)
    panels = fitted(record(1, 41, gain=gain, noise=0.002), dc.Spec("linear", time_unit=1e-4), **options).plot_drift()
    assert_allclose(panels[1].lines[0].get_ydata(), 100 * (gain / np.median(gain) - 1), atol=0.6)


@pytest.mark.parametrize("count", [0, 1, 100_000])
def test_the_overview_draws_with_any_number_of_unknowns(count):
    data = with_unknowns(dc.simulate(5, seed=1), np.linspace(1, 5, count), np.linspace(0.2, 1.6, count), r"$\bad{")
    figure = dc.calibrate(data, method="static", window="bracketing").plot()
    figure.canvas.draw()
    assert sum(len(drawn.get_paths()) for drawn in figure.axes[0].collections) < 1000
    assert figure.axes[0].has_data() == bool(count)


def test_a_study_plots_each_method_for_each_scenario():
    scenarios = dc.Scenario.paper(standards=(20, 60, 90, 100), drift_var=5e-5, shock_steps=0, runs=20)
    found = dc.study(
        scenarios, {"a": "static", "b": {"method": "static", "window": "per_run"}}, replicates=3, workers=1
    )
    ax = found.plot("width")
    assert_allclose(ax.containers[1].lines[0].get_xdata().astype(float), found.dataset.width.sel(estimator="b"))
    assert len(ax.get_yticklabels()) == 3


def test_a_plot_of_something_that_is_not_there_is_refused(fit):
    calls = {
        "no unknown": lambda: fit.plot_unknown(9),
        "label": lambda: fit.plot_unknowns("x"),
        "date": lambda: fit.plot_curve("soon"),
    }
    for words, call in (calls | {"3 Axes": lambda: fit.plot_drift(ax=pyplot.subplots()[1])}).items():
        with pytest.raises(dc.DataError, match=words):
            call()
