"""Draw the manual's pictures again. It needs Chromium, and the real records in ../shared/data."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

import dyncal_pymc as dc
from dyncal_pymc.results.plot_style import BLUE, SKY, axes_or_new

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
IMAGES = ROOT / "docs" / "images"


def beside_bracketing() -> pyplot.Figure:
    data = dc.read(DATA / "icos_pco2_ppm.csv")
    readings = dc.validate(data, {"adaptive": dc.Spec()}, leave_out="run", seed=1).readings
    # Each calibration's standards stand side by side.
    days = (readings.time - data.origin).dt.total_seconds() / 86400 + 0.02 * readings.x.rank(method="dense")
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 2.7), sharey=True, layout="constrained")
    for ax, (name, title) in zip(axes, {"bracketing": "Bracketing", "adaptive": "Adaptive model"}.items(), strict=True):
        own = readings[readings.estimator == name]
        errors = own.estimate - own.x
        ax.vlines(days[own.index], own.lower - own.x, own.upper - own.x, SKY, linewidth=1.2)
        ax.scatter(days[own.index], errors, 6, BLUE, zorder=3)
        ax.axhline(0, color="black", linewidth=0.8)
        figures = f"rms error {np.sqrt(np.mean(errors**2)):.2f}, mean width {(own.upper - own.lower).mean():.1f}"
        axes_or_new(ax).set_title(f"{title}: {figures}, coverage {own.covered.mean():.0%}", fontsize="medium")
        ax.set_xlabel("days")
    axes[0].set_ylabel("error in ppm,\nwith 95% intervals")
    return figure


def draw_report() -> None:
    data = dc.read(DATA / "compass_gc_ch4.csv", x_label="CH4 (ppm)", y_label="peak area")
    fit = dc.calibrate(data, seed=1)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 880, "height": 750}, offline=True)
        page.goto(fit.report(Path(folder, "report.html")).as_uri())
        page.screenshot(path=IMAGES / "report.png")


if __name__ == "__main__":
    wandering = dc.calibrate(dc.example("wandering"), seed=1)
    beside_bracketing().savefig(IMAGES / "between.png", dpi=90)
    wandering.plot().savefig(IMAGES / "overview.png", dpi=75)
    wandering.plot_prior_predictive().savefig(IMAGES / "prior-predictive.png", dpi=75)
    draw_report()
