import re
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

import dyncal_pymc as dc
from dyncal_pymc.report.provenance import data_hash

from fixtures.instruments import LEVELS, fitted, record
from fixtures.records import ragged, real, with_unknowns

LABEL = '</td><script>document.title="broken"</script><img src="x.png">{{ 7*7 }}'


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    data = with_unknowns(dc.simulate(20, seed=1), np.arange(40) / 2, 0.5, [LABEL, *map(str, range(39))])
    return dc.calibrate(data, seed=1).report(tmp_path_factory.mktemp("report") / "report.html")


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_needs_no_network_keeps_labels_as_text_and_fits_its_screen(browser, report, width):
    page, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.title().startswith("Calibration report")
    assert page.locator("#results td").nth(1).inner_text() == LABEL
    assert page.locator("section").first.locator("h2").inner_text() == "These results can be trusted."
    assert "NUTS and SIR agree" in page.locator("#crosscheck").inner_text()
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 8
    assert min(widths) > 500
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 8


def test_a_doubtful_fit_opens_with_what_to_do_and_opens_no_figure(tmp_path):
    pyplot.close("all")
    fit = dc.calibrate(dc.simulate(30, seed=1), dc.Spec("linear"), "sir", seed=7)
    html = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.index("Do not rely") < html.index("--curve quadratic") < html.index("<h2>Results")
    assert all(words in html for words in ("seed=7", data_hash(fit.data), "dyncal-pymc 0."))
    assert pyplot.get_fignums() == []


def test_what_the_fit_has_allowed_for_is_a_caution_and_not_a_doubt(tmp_path):
    table = record(5, 15)
    table.loc[66, "y"] *= 10
    html = fitted(table, draws=1500, chains=4).report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "trusted, with the cautions below" in html
    assert "row 66" in html


@pytest.mark.parametrize(
    "data",
    [dc.example("cadmium"), dc.Data.from_arrays([0, 1, 2], [0, 3, 8], [5.25]), dc.simulate(4, x0=np.nan, seed=1)],
)
def test_a_static_fit_has_a_report_too(data, tmp_path):
    assert "The fitted curve" in dc.calibrate(data, method="static").report(tmp_path / "r.html").read_text(
        encoding="utf-8"
    )


def test_the_ships_report_is_small_and_whole(tmp_path):
    path = dc.calibrate(dc.read(real("icos_pco2_ppm.csv")), draws=200, seed=1).report(tmp_path / "report.html")
    assert path.stat().st_size < 5e6
    assert "EQU-2662" in path.read_text(encoding="utf-8")


def test_the_hash_knows_the_readings_and_not_their_order():
    tables = ragged(), ragged().sample(frac=1, random_state=0), ragged().eval("y = y + 1e-9")
    assert [data_hash(dc.read(table)) == data_hash(dc.read(ragged())) for table in tables] == [True, True, False]


def test_the_budget_gives_each_source_its_known_size_and_adds_up():
    table = record(1, 10, drift=(0.004, 0)).assign(x_sd=1.0, sample="")
    fit = fitted(table.assign(time=table.time.mask(table.x.isna(), 29)), dc.Spec("linear"), draws=2000)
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
