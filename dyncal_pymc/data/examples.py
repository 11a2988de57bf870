"""Records that ship with the package."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from dyncal_pymc.data.reader import tidy
from dyncal_pymc.data.simulation import simulate
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import require_choice

# Peak absorbance in mm by concentration in ppb, measured by Lundberg and de Maré (1980). NaN is the unknown.
CADMIUM = {
    0.0: (0, 1, 1, 0, 1),
    5.0: (74, 74, 78, 78, 76),
    15.0: (183, 184, 178, 183, 184),
    20.0: (217, 215, 213, 218, 210, 215),
    np.nan: (135, 142, 132, 141, 136),
}


def _cadmium() -> Data:
    rows = [(1, x, y, "unknown" if np.isnan(x) else "") for x, readings in CADMIUM.items() for y in readings]
    table = pd.DataFrame(rows, columns=["time", "x", "y", "sample"]).rename_axis("row")
    return tidy(table, "cadmium (Lundberg and de Maré, 1980)")


def _drifting() -> Data:
    data = simulate(200, noise_var=2.5e-5, drift_var=1.5e-5, x0=40 + 15 * np.sin(np.arange(200) / 20), seed=1)
    return replace(data, source="simulated drifting instrument")


_EXAMPLES: dict[str, Callable[[], Data]] = {"cadmium": _cadmium, "drifting": _drifting}


def example(name: str) -> Data:
    """A record that ships with the package.

    ``"cadmium"``: one real calibration of a spectrometer, with five readings of a 10 ppb sample.
    ``"drifting"``: 200 simulated calibrations of a drifting instrument, with an unknown at each.
    """
    require_choice("The example", name, _EXAMPLES)
    return _EXAMPLES[name]()
