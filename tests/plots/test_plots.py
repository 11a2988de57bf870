import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose

import dyncal_pymc as dc

from fixtures.instruments import fitted, record
from fixtures.records import ragged, with_unknowns

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    table = ragged()
    return dc.calibrate(
        dc.read(table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time, unit="D"))),
        dc.Spec.paper(),
        seed=1,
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
    panels = fitted(
        record(1, 41, gain=gain, noise=0.002), dc.Spec.paper("linear", time_unit=1e-4), **options
    ).plot_drift()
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


def test_plots_and_tables_have_the_users_own_names_also_after_saving(tmp_path):
    table = record(1, 5).rename(columns={"x": "Conc ($g/L)", "y": "Area", "time": "Day"})
    header, *rows = table.to_csv(index=False).splitlines()
    (tmp_path / "runs.csv").write_text("\n".join([header, ",,mAU*min,", *rows]))
    data = dc.read(tmp_path / "runs.csv", x="Conc ($g/L)", time="Day")
    dc.calibrate(data, dc.Spec.paper("linear"), draws=100, seed=1).save(tmp_path / "fit.nc")
    fit = dc.load(tmp_path / "fit.nc")
    singles = [fit.plot_unknown(), fit.plot_limits(), fit.plot_forecast(40), fit.design(40).plot()]
    figures = [fit.plot(), fit.plot_posterior_predictive(), *(ax.figure for ax in singles)]
    for figure in figures:
        labels = " ".join(ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes)
        assert (r"Conc (\$g/L)" in labels, "value" in labels, "response" in labels) == (True, False, False)
    assert (fit.plot_curve().get_ylabel(), fit.plot_unknowns().get_xlabel()) == ("Area (mAU*min)", "Day")
    assert "Unknowns as Conc ($g/L)" in repr(fit)


def test_each_analyte_has_its_own_name_and_a_stated_name_counts_most():
    table = record(1, 3).assign(nitrate=lambda t: t.y, ammonia=lambda t: 2 * t.y).drop(columns="y")
    fit = dc.calibrate(dc.read(table, y=["nitrate", "ammonia"], x_label="mg N/L"), method="static")
    for name, member in fit.instruments.items():
        assert (member.plot_curve().get_ylabel(), member.plot_unknowns().get_ylabel()) == (name, "mg N/L")


@pytest.mark.parametrize(
    ("levels", "scale"),
    [
        ([1, 10, 100, 1000], "log"),
        ([0, 1, 10, 100, 1000], "symlog"),
        ([0, 1, 50, 100], "linear"),
        ([-9, 1, 9, 900], "linear"),
    ],
)
def test_a_wide_range_has_a_log_axis_that_keeps_the_blank(levels, scale):
    ax = fitted(
        record(1, 2, levels=np.array(levels, dtype=float), noise=1e-4), dc.Spec.paper("linear"), "static"
    ).plot_curve()
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] <= levels[0]


def test_a_long_record_shows_a_slow_change_that_its_scatter_would_hide():
    swing = np.sin(np.arange(1200) / 200)
    table = record(1, 1200, 40 + swing, effect=(0, 0.02), noise=0.02, gain=1 + 0.02 * swing)
    unknowns, _, gain, *_ = dc.calibrate(table, dc.Spec.paper("linear"), "static", window="per_run").plot().axes
    assert gain.get_shared_x_axes().joined(gain, unknowns)
    for ax, usual, size in ((unknowns, 40, 1), (gain, 0, 2)):
        time, drawn = ax.lines[0].get_data()
        assert np.std(drawn - usual - size * np.sin(time / 200)) < 0.45 * size
