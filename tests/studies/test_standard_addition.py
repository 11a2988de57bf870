import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dyncal_pymc as dc

from fixtures.records import CASES, NUMBERS, of_code

CASE = CASES / "standard_addition.csv"


def spiked(seed, own, gain=0.02, added=(0, 0, 10, 10, 20, 20, 30, 30), **columns):
    x = np.array(added, dtype=float)
    return pd.DataFrame({"x": x, "y": gain * (own + x + np.random.default_rng(seed).normal(0, 0.3, len(x))), **columns})


def test_least_squares_gives_the_textbook_value_and_standard_error(dyncal, tmp_path):
    status, out, err = dyncal("addition", CASE, "--method", "static", "--plot", tmp_path / "line.png")
    [row] = pd.read_csv(io.StringIO(out)).itertuples()
    assert (status, round(row.estimate, 1), round(row.sd, 3), row.n) == (0, 17.3, 0.748, 7)
    assert row.upper - row.estimate == pytest.approx(stats.t.ppf(0.975, 5) * row.sd)
    assert "does not use 1 reading with nothing in x (first in line 9)" in err
    assert (tmp_path / "line.png").stat().st_size


def test_fiellers_limits_are_where_the_confidence_band_meets_the_blank():
    table = pd.read_csv(CASE).dropna(subset="x")
    [row] = dc.standard_addition(table, method="static", interval="inversion", blank=0.05).table(0.9).itertuples()
    line, covariance = np.polyfit(table.x, table.y, 1, cov=True)
    rows = np.array([[-row.lower, 1], [-row.upper, 1]])
    assert_allclose((rows @ line - 0.05) / np.sqrt(np.diag(rows @ covariance @ rows.T)), stats.t.ppf([0.95, 0.05], 5))


@pytest.mark.slow
def test_the_posterior_follows_quadrature():
    table = pd.read_csv(CASE).dropna(subset="x")
    result = dc.standard_addition(table, dc.Spec.paper("linear", max_noise_var=0.002), draws=4000, seed=1)
    # With flat priors, the gain integrates out in closed form for each concentration and variance.
    own = np.linspace(5, 35, 3001)[:, None]
    variance = np.linspace(1e-6, 0.002, 2000)
    total = table.x.to_numpy() + own
    squares = (total**2).sum(axis=1, keepdims=True)
    gain = total @ table.y.to_numpy()[:, None] / squares
    misses = ((table.y.to_numpy() - gain * total) ** 2).sum(axis=1, keepdims=True)
    mass = (gain * squares**-0.5 * variance**-3 * np.exp(-misses / (2 * variance))).sum(axis=1).cumsum()
    [row] = result.table().itertuples()
    shares = np.interp([row.lower, row.estimate, row.upper], own[:, 0], mass / mass[-1])
    assert_allclose(shares, [0.025, 0.5, 0.975], atol=0.012)
    assert np.median(result.draws["1"]) == pytest.approx(row.estimate)


@pytest.mark.parametrize("by", [{"sample": ["a", "b"]}, {"run": ["a", "b"]}, {"time": [1, 2]}])
def test_each_sample_has_its_own_line_however_they_are_told_apart(by):
    [(column, (first, second))] = by.items()
    parts = [spiked(1, 12.0, **{column: first}), spiked(2, 30.0, gain=-0.05, **{column: second})]
    together = dc.standard_addition(pd.concat(parts, ignore_index=True), method="static").table()
    alone = pd.concat(dc.standard_addition(part, method="static").table() for part in parts)
    assert_allclose(together[NUMBERS], alone[NUMBERS])
    assert_allclose(together.estimate, [12, 30], rtol=0.1)
    assert together[column].tolist() == [first, second]


def test_a_label_may_end_in_the_amount_added():
    table = pd.concat([spiked(1, 12.0, name="river"), spiked(2, 30.0, name="well 2")], ignore_index=True)
    labels = [f"{name} +{x:g} ppb" for name, x in zip(table.pop("name"), table.x, strict=True)]
    found = dc.standard_addition(table.assign(sample=labels), method="static").table()
    assert (found["sample"].tolist(), found.n.tolist()) == (["river", "well 2"], [8, 8])


def test_wells_with_names_of_their_own_are_one_sample_and_say_so():
    [row] = dc.standard_addition(spiked(1, 12.0, sample=list("abcdefgh")), method="static").table().itertuples()
    assert (row.n, row.flag) == (8, "mixed_labels")


@pytest.mark.parametrize(("own", "blanks"), [("a", ""), ("a", "blank"), ("", "blank")])
def test_a_blank_is_no_part_of_a_series(own, blanks):
    table = spiked(1, 12.0, sample=own)
    with_blank = pd.concat([table, pd.DataFrame({"x": [0.0], "y": 0.001, "sample": blanks})], ignore_index=True)
    result = dc.standard_addition(with_blank, method="static")
    assert_allclose(result.table()[NUMBERS], dc.standard_addition(table, method="static").table()[NUMBERS])
    assert of_code(result, "unused_rows")


def test_a_label_that_comes_again_on_another_day_has_a_result_for_each():
    table = pd.concat([spiked(1, 12.0, sample="a", time=1), spiked(2, 30.0, sample="a", time=60)], ignore_index=True)
    assert_allclose(dc.standard_addition(table, method="static").table().estimate, [12, 30], rtol=0.1)


def test_samples_may_differ_in_gain_and_one_that_fails_spares_the_rest(dyncal, tmp_path):
    parts = [spiked(1, 12.0, sample="a"), spiked(2, 12.0, 0.2, sample="b"), spiked(3, 12.0, 0, sample="c")]
    pd.concat(parts).to_csv(tmp_path / "three.csv", index=False)
    status, out, err = dyncal("addition", tmp_path / "three.csv", "--method", "static")
    assert (status, pd.read_csv(io.StringIO(out)).flag.fillna("").tolist()) == (0, ["", "", "no_line"])
    assert "the response is flat" in err
    assert "appear twice" not in err
    assert "are repeated" not in err


def test_a_dilution_is_refused_and_not_ignored():
    with pytest.raises(dc.DataError, match="multiply each result"):
        dc.standard_addition(spiked(1, 12.0, dilution=10), reading={"dilution": "dilution"})


@pytest.mark.parametrize("method", ["nuts", "static"])
@pytest.mark.slow
def test_three_rough_readings_are_too_few(method):
    table = pd.DataFrame({"x": [0, 5, 10], "y": [0.21, 0.28, 0.41]})
    assert "weak_slope" in dc.standard_addition(table, method=method, seed=1).table().flag[0]


def test_doubts_reach_the_row():
    def flag(table, **options):
        return dc.standard_addition(table, method="static", **options).table().flag[0]

    assert flag(spiked(1, 12.0)) == ""
    assert flag(spiked(1, 200.0)) == "small_additions"
    assert flag(spiked(1, 12.0), blank=0.5) == "below_blank"
    assert flag(spiked(1, 12.0, added=(0, 10))) == "no_interval"
    bent = spiked(1, 12.0, added=np.repeat([0, 10, 20, 30, 40], 4))
    result = dc.standard_addition(bent.assign(y=bent.y - 0.3 * bent.y**2), method="static")
    assert result.table().flag[0] == "poor_fit"
    assert of_code(result, "lack_of_fit")


def test_a_label_stays_text():
    result = dc.standard_addition(spiked(1, 12.0, sample="<b>$x^$\x1b"), method="static")
    assert "<b>$" not in result._repr_html_()
    assert "\x1b" not in repr(result)
    result.plot().figure.canvas.draw()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spec": dc.Spec.paper()}, "straight line"),
        ({"spec": dc.Spec.paper("linear", log_x=True)}, "straight line"),
        ({"method": "joint"}, "method"),
        ({"method": "static", "interval": "lundberg"}, "interval"),
        ({"blank": "none"}, "blank"),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(dc.DataError, match=words):
        dc.standard_addition(spiked(1, 12.0), **options)
