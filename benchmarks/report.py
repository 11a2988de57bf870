"""A report's time and size, beside the warm fit that it describes and an import of PyMC."""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import pandas as pd

import dyncal_pymc as dc
from benchmarks import process_seconds, real


def run() -> pd.DataFrame:
    record, importing = real("icos_pco2_ppm.csv"), process_seconds("-c", "import pymc")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for spec in (dc.Spec.paper(), dc.Spec.adaptive("quadratic")):
            calibrate, path = (
                partial(dc.calibrate, dc.read(record), spec, seed=1, progress=False),
                Path(folder, "report.html"),
            )
            (fit := calibrate()).report(path, overwrite=True)
            fitting, reporting = (
                timeit.timeit(work, number=1) for work in (calibrate, partial(fit.report, path, overwrite=True))
            )
            figures = reporting / fitting, reporting / importing, path.stat().st_size / 1e6
            rows.append((f"`{spec}`", *(f"{figure:.1f}" for figure in figures)))
    return pd.DataFrame(rows, columns=["spec", "time over the warm fit's", "over PyMC's import", "MB"])
