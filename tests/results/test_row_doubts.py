import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.diagnostics.convergence import judge_chains

from fixtures.records import of_code, said, with_unknowns

LEVELS = np.array([1, 5, 20, 50, 100])
MIXED = np.random.default_rng(0).normal(size=(4, 1000))


def uneven(seed=1):
    """Simulated noise of 1% of the signal, with a weak sample and a strong one."""
    standards = dc.Data.from_arrays(LEVELS, LEVELS * np.random.default_rng(seed).normal(1, 0.01, (40, 5)))
    return with_unknowns(standards, 40, [3.0, 80.0])


def later(y):
    return pd.DataFrame({"time": 41, "x": np.nan, "y": y})


def verdict(draws, divergences=0, target_accept=0.85):
    diverging = np.arange(draws.size).reshape(draws.shape) < divergences
    return judge_chains({"a": draws}, {"diverging": diverging}, target_accept)


@pytest.fixture(scope="module")
def failed():
    """A sound fit, given the warnings of chains that are stuck."""
    fit = dc.calibrate(dc.simulate(12, seed=1), method="sir", seed=1)
    return dc.Fit.of(replace(fit, findings=verdict(MIXED + np.arange(4)[:, None]).warnings).flagged())


@pytest.mark.parametrize(("method", "window"), [("sir", "pooled"), ("static", "per_run")])
def test_uneven_noise_flags_the_noisy_end_wherever_the_rows_go(method, window, tmp_path):
    fit = dc.calibrate(uneven(), dc.Spec.paper("linear"), method, window=window, seed=1)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, dc.load(tmp_path / "fit.nc")):
        assert list(each.unknowns().flag) == ["", "poor_fit"]
        assert list(each.predict(later([4.0, 70.0])).flag) == ["", "poor_fit"]
        updated = each.update(later([4.0, 70.0]), refit=method == "static")
        assert list(updated.unknowns().flag) == ["", "poor_fit"] * 2
    fit.export(tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").flag[1] == "poor_fit"


def test_only_the_instrument_that_fits_poorly_is_flagged():
    even = dc.Data.from_arrays(LEVELS, np.random.default_rng(2).normal(LEVELS, 0.5, (40, 5)))
    tables = [uneven().table.assign(instrument="a"), with_unknowns(even, 40, [3.0, 80.0]).table.assign(instrument="b")]
    fit = dc.calibrate(
        dc.read(pd.concat(tables, ignore_index=True)), dc.Spec.paper("linear"), "static", window="per_run"
    )
    table = fit.unknowns()
    assert list(table.instrument[table.flag == "poor_fit"]) == ["a"]
    assert list(fit.instruments["a"].unknowns().flag) == ["", "poor_fit"]


@pytest.mark.parametrize(
    ("found", "has_failed"),
    [
        (verdict(MIXED + 0.15 * np.arange(4)[:, None]), False),
        (verdict(MIXED + 0.5 * np.arange(4)[:, None]), True),
        (verdict(MIXED[:, :60]), False),
        (verdict(MIXED.cumsum(axis=1)[:1]), True),
        (verdict(MIXED, divergences=4), False),
        (verdict(MIXED, divergences=400), True),
    ],
)
def test_only_a_clear_failure_of_the_sampler_flags_rows(found, has_failed):
    assert found.warnings
    assert any(warning.flag for warning in found.warnings) == has_failed


def test_collapsed_importance_weights_flag_every_row():
    data = dc.simulate(200, seed=1)
    fit = dc.calibrate(data, method="sir", proposal="prior", candidates=100, seed=1)
    assert set(fit.unknowns().flag) == {"not_converged"}


def test_whatever_is_asked_of_a_failed_fit_repeats_its_warning(failed, tmp_path, dyncal):
    path = tmp_path / "fit.nc"
    failed.save(path)
    fit = dc.load(path)
    assert set(fit.unknowns().flag) == {"not_converged"}
    questions = [
        fit.limits,
        lambda: fit.forecast(40, 1),
        lambda: fit.recalibration_interval(40, 5),
        lambda: fit.design(40, available=[0, 50, 100]),
        lambda: fit.predict(later([0.5])),
    ]
    for ask in questions:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            ask()
        assert any("The chains disagree" in str(warning.message) for warning in raised)
    for command, *flags in (["limits"], ["forecast", "--x", 40], ["design", "--range", 40, "--available", "0,50,100"]):
        assert dyncal(command, path, *flags)[2].count("Warning: The chains disagree") == 1


def test_a_reported_row_keeps_its_doubt_until_it_is_refitted(failed):
    # So gross a change of noise makes the update sample afresh.
    rows = dc.simulate(60, noise_var=2e-4, seed=2).table.query("time > 12")
    updated = failed.update(rows)
    assert updated.updates[-1].action == "sampled"
    assert list(updated.unknowns().flag.str.contains("not_converged")) == [True] * 12 + [False] * 48
    assert not failed.update(rows, refit=True).unknowns().flag.str.contains("not_converged").any()


def test_no_remedy_is_advised_that_cannot_help():
    [stuck] = verdict(MIXED + 3 * np.arange(4)[:, None]).warnings
    assert "--draws" not in stuck.text
    assert "--target-accept" not in verdict(MIXED, 4, target_accept=0.999).warnings[0].text

    [by_static] = of_code(dc.calibrate(uneven(), dc.Spec.paper("linear"), "static"), "uneven_noise")
    assert "--model adaptive --method nuts" in by_static
    noisy_when_weak = np.random.default_rng(1).normal(LEVELS, 1 / LEVELS, (40, 5))
    [no_law] = said(
        dc.calibrate(dc.Data.from_arrays(LEVELS, noisy_when_weak), dc.Spec.paper("linear"), "static"), "scatter"
    )
    assert "adaptive" not in no_law

    three_levels = dc.simulate(30, standards=[0, 50, 100], seed=1)
    [misfit] = of_code(dc.calibrate(three_levels, dc.Spec.paper("linear"), "static"), "lack_of_fit")
    assert "Add a level" in misfit


def test_the_report_does_not_call_flagged_results_trustworthy(tmp_path):
    data = with_unknowns(dc.example("cadmium"), 1, [137, -20])
    html = dc.calibrate(data, method="static").report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>No check found a fault" not in html
    assert "Check the 1 flagged result" in html
