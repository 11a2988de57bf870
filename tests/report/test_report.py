import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

import dyncal_pymc as dc
from dyncal_pymc.report.provenance import data_hash
from dyncal_pymc.report.verdict import MEANINGS

from fixtures.instruments import LEVELS, fitted, record
from fixtures.records import ragged, real, with_unknowns

pytestmark = pytest.mark.slow

LABEL = '</td><script>document.title="broken"</script><img src="x.png">{{ 7*7 }}'


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture(scope="module")
def fit():
    responses = np.random.default_rng(1).uniform(0.45, 0.75, 200)
    data = with_unknowns(
        dc.simulate(20, seed=1), np.arange(200) / 10, responses, [LABEL, "=1+1", *map(str, range(198))]
    )
    return dc.calibrate(data, dc.Spec.paper(), seed=1)


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "report.html")


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_needs_no_network_keeps_labels_as_text_and_fits_its_screen(browser, report, width):
    page, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.title().startswith("Calibration report")
    assert page.locator("#results td").nth(1).inner_text() == LABEL
    assert page.locator("section").first.locator("h2").inner_text() == "No check found a fault."
    assert "NUTS and SIR agree" in page.locator("#crosscheck").inner_text()
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 8
    assert min(widths) > 500
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 10


def column(page, number):
    return page.locator(f"#results tbody td:nth-child({number})").all_text_contents()


def test_the_results_sort_by_number_and_filter_with_no_network(browser, fit, report):
    page = browser.new_page(offline=True)
    page.goto(report.as_uri())
    by_estimate = fit.unknowns().sort_values("estimate").estimate
    for expected in (by_estimate, by_estimate[::-1]):
        page.locator("#results").get_by_role("button", name="estimate").click()
        assert_allclose(np.array(column(page, 4), dtype=float), expected, atol=0.06)
    page.locator("#results input").fill("SCRIPT 7*7")
    assert (column(page, 2), page.title().startswith("Calibration")) == ([LABEL], True)
    page.locator("#results input").fill("")
    assert len(column(page, 2)) == 200


def test_without_scripts_the_page_has_every_row_and_its_download(browser, fit, report):
    page = browser.new_page(offline=True, java_script_enabled=False)
    page.goto(report.as_uri())
    assert (len(column(page, 2)), page.locator("#results input").is_visible()) == (200, False)
    with page.expect_download() as download:
        page.locator("#results").get_by_text("Download all 200").click()
    table = pd.read_csv(download.value.path())
    assert_allclose(table[["estimate", "lower", "upper"]], fit.unknowns()[["estimate", "lower", "upper"]], rtol=1e-14)
    assert table["sample"][:2].tolist() == [LABEL, "'=1+1"]


def test_on_paper_a_long_table_is_cut_short_and_says_so(browser, report):
    page = browser.new_page(offline=True)
    page.goto(report.as_uri())
    page.emulate_media(media="print")
    assert page.locator("#results tbody tr:visible").count() == 120
    assert "At most 120 of the 200 rows" in page.locator("#results").inner_text()
    assert page.evaluate("[...document.querySelectorAll('.wide')].every(box => box.scrollHeight <= box.clientHeight)")


def test_the_first_screen_has_the_verdict_three_findings_and_a_picture(browser, tmp_path):
    fit = dc.calibrate(
        dc.read(real("compass_gc_ch4.csv"), checks={"check_5ppm": 5}), dc.Spec.paper("linear"), "sir", seed=1
    )
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.goto(fit.report(tmp_path / "report.html").as_uri())
    findings = page.locator("#verdict li").all_inner_texts()
    assert (len(findings), "line " in " ".join(findings)) == (3, False)
    assert page.locator("#findings li").count() > 3
    picture = page.locator("#lead img").bounding_box()
    assert picture["y"] + picture["height"] < 800
    assert page.evaluate(
        "[...document.querySelectorAll('a[href^=\\'#\\']')].every(link => document.querySelector(link.hash))"
    )
    assert page.locator("#outliers td").first.inner_text() == "line 231"
    assert page.locator("#check-samples td").all_inner_texts()[:2] == ["check_5ppm", "5"]


def test_a_validation_is_shown_and_one_that_covers_too_seldom_is_a_fault(fit, dyncal, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert dyncal("report", tmp_path / "fit.nc", "--validate", "--out", tmp_path / "good.html")[0] == 0
    html = (tmp_path / "good.html").read_text("utf-8")
    assert all(
        words in html for words in ("of the 90 standards of hidden calibrations", "bracketing", "No check found")
    )

    # One run, and a line through standards that lie on a curve.
    bent = dc.Data.from_arrays(np.arange(6), [0.01, 1.19, 2.81, 4.79, 7.21, 9.99])
    narrow = {"spec": dc.Spec.paper("linear", max_noise_var=1e-3), "method": "sir"}
    poor = dc.validate(bent, {"right": {"method": "static"}, "narrow": narrow}, static=False, seed=1)
    html = dc.calibrate(bent, **narrow, seed=1).report(tmp_path / "poor.html", validation=poor).read_text("utf-8")
    assert all(words in html for words in ("That is too few", "did clearly better"))

    doubled = dc.read(fit.data.table.eval("y = 2 * y"))
    refused = {
        "of another record": dc.validate(doubled, "static", leave_out="run", static=False),
        "has the fit's spec": dc.validate(fit.data, "static", leave_out="run", static=False),
        "what dc.validate returns": True,
    }
    for words, given in refused.items():
        with pytest.raises(dc.DataError, match=words):
            fit.report(tmp_path / "other.html", validation=given)


def test_every_flag_of_the_manual_has_a_meaning_in_the_report():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "results.md").read_text("utf-8")
    rows = page.partition("| flag |")[2].partition("\n\n")[0].splitlines()[2:]
    assert {flag for row in rows for flag in re.findall(r"`(\w+)`", row.split("|")[1])} == set(MEANINGS)


def test_a_doubtful_fit_opens_with_what_to_do_and_opens_no_figure(tmp_path):
    pyplot.close("all")
    fit = dc.calibrate(dc.simulate(30, seed=1), dc.Spec.paper("linear"), "sir", seed=7)
    html = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.index("Do not rely") < html.index("--curve quadratic") < html.index("<h2>Results")
    assert all(words in html for words in ("seed=7", data_hash(fit.data), "dyncal-pymc 0."))
    assert pyplot.get_fignums() == []


def test_what_the_fit_has_allowed_for_is_a_caution_and_not_a_doubt(tmp_path):
    table = record(5, 15)
    table.loc[66, "y"] *= 10
    html = fitted(table, draws=1500, chains=4).report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No check found a fault, but read the cautions" in html
    assert "<td>row 66</td>" in html.partition('<section id="outliers">')[2]


@pytest.mark.parametrize(
    "data",
    [dc.example("cadmium"), dc.Data.from_arrays([0, 1, 2], [0, 3, 8], [5.25]), dc.simulate(4, x0=np.nan, seed=1)],
)
def test_a_static_fit_has_a_report_too(data, tmp_path):
    assert "The fitted curve" in dc.calibrate(data, method="static").report(tmp_path / "r.html").read_text(
        encoding="utf-8"
    )


def test_the_ships_report_is_small_and_whole(tmp_path):
    path = dc.calibrate(dc.read(real("icos_pco2_ppm.csv")), dc.Spec.paper(), draws=200, seed=1).report(
        tmp_path / "report.html"
    )
    assert path.stat().st_size < 5e6
    assert "EQU-2662" in path.read_text(encoding="utf-8")


def test_the_hash_knows_the_readings_and_not_their_order():
    tables = ragged(), ragged().sample(frac=1, random_state=0), ragged().eval("y = y + 1e-9")
    assert [data_hash(dc.read(table)) == data_hash(dc.read(ragged())) for table in tables] == [True, True, False]


def test_the_budget_gives_each_source_its_known_size_and_adds_up():
    table = record(1, 10, drift=(0.004, 0)).assign(x_sd=1.0, sample="")
    fit = fitted(table.assign(time=table.time.mask(table.x.isna(), 29)), dc.Spec.paper("linear"), draws=2000)
    budget, posterior, design = fit.budget().sd, fit.idata.posterior, np.vander(LEVELS, 2)
    leverage = [40, 1] @ np.linalg.inv(design.T @ design) @ [40, 1]
    assert_allclose(budget["reading noise"], 50 * np.sqrt(posterior.noise_var.median()), rtol=0.04)
    assert_allclose(budget["curve"], budget["reading noise"] * np.sqrt(leverage / 10), rtol=0.1)
    rate, noise = float(posterior.drift_var.median()), float(posterior.noise_var.median())
    walk = rate * np.minimum.outer(*[np.r_[1:11, 30]] * 2) + 1e3
    ahead = walk[-1, -1] - walk[-1, :-1] @ np.linalg.solve(walk[:-1, :-1] + noise * np.eye(10), walk[-1, :-1])
    assert_allclose(budget["drift"], 50 * np.sqrt(leverage * (ahead - noise / 10)), rtol=0.12)
    assert_allclose(budget["standards"], np.sqrt(leverage), rtol=0.3)
    assert_allclose(np.sqrt((budget**2).sum()), fit.unknowns().sd.mean(), rtol=0.1)
