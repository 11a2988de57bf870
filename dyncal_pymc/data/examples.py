"""``example``: the records that ship with the package.

Only the cadmium calibration is real, and it is small enough to be written out here. The others are simulated from a
fixed seed when they are asked for, so the package holds no data files.

The paper's two applications are not published. It extends the cadmium calibration to 500 times by
simulation, and its radiometer is described by the mean and sd of its output at each reference.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.reading_record import ReadingRecord
from dyncal_pymc.data.scenarios import SCHEMES, Scenario
from dyncal_pymc.data.simulation import SimulatedData, draw_curve_steps, simulate, simulate_readings
from dyncal_pymc.data.table import Data
from dyncal_pymc.errors import require_choice

CADMIUM_CURVE = (0.72, 16.448, -0.288)
CADMIUM_NOISE_VAR = 4.7
CADMIUM_RUNS = 500
CADMIUM_UNKNOWN = 10.0

# Each reference's temperature in kelvin: the mean and sd of its output in volts.
RADIOMETER = {
    84.3: (1.120096e-4, 1.280e-7),
    135.0: (1.228344e-4, 1.257e-7),
    245.0: (1.415994e-4, 1.233e-7),
    296.2: (1.481137e-4, 1.308e-7),
    300.7: (1.486190e-4, 1.236e-7),
}
THREE_REFERENCES = (84.3, 296.2, 300.7)
RADIOMETER_RUNS = 1400
TARGET_KELVIN = 200.0
TARGET_VOLTS = 1.347169e-4
VERTEX_KELVIN = 508.0


def extended_cadmium(real_x: FloatArray) -> SimulatedData:
    """500 curves, independent about the real fit with its covariance. The paper adds no further noise.

    ``real_x`` holds the real standards' values, one for each reading.
    """
    rng = np.random.default_rng(1)
    steps = draw_curve_steps(real_x, len(CADMIUM_CURVE), CADMIUM_RUNS, rng)
    curves = CADMIUM_CURVE + np.sqrt(CADMIUM_NOISE_VAR) * steps
    truth = np.full(CADMIUM_RUNS, CADMIUM_UNKNOWN)
    return simulate_readings(np.unique(real_x), curves, truth, rng, noise_sd=0.0, y0_sd=0.0)


def radiometer(references: int, at_vertex: bool = False) -> SimulatedData:
    """Outputs scattered about the printed means.

    The target at 200 K has the paper's one fixed voltage. That at the vertex is read with noise.
    """
    rng = np.random.default_rng(1)
    x = np.array(THREE_REFERENCES if references == 3 else list(RADIOMETER))
    means, sds = np.array([RADIOMETER[kelvin] for kelvin in x]).T
    curve = polynomial.polyfit(x, means, 2)
    Y = rng.normal(means, sds, (RADIOMETER_RUNS, len(x)))
    if at_vertex:
        truth = np.full(RADIOMETER_RUNS, VERTEX_KELVIN)
        y0 = rng.normal(polynomial.polyval(VERTEX_KELVIN, curve), sds.mean(), RADIOMETER_RUNS)
    else:
        truth = np.full(RADIOMETER_RUNS, TARGET_KELVIN)
        y0 = np.full(RADIOMETER_RUNS, TARGET_VOLTS)
    return SimulatedData.of(x, Y, y0, truth, np.tile(curve, (RADIOMETER_RUNS, 1)))


# Peak absorbance in mm by concentration in ppb, measured by Lundberg and de Maré (1980). NaN is the unknown.
CADMIUM = {
    0.0: (0, 1, 1, 0, 1),
    5.0: (74, 74, 78, 78, 76),
    15.0: (183, 184, 178, 183, 184),
    20.0: (217, 215, 213, 218, 210, 215),
    np.nan: (135, 142, 132, 141, 136),
}
WANDERING_SAMPLE = 70.0


def _cadmium() -> Data:
    rows = []
    for x, responses in CADMIUM.items():
        label = "unknown" if np.isnan(x) else ""
        rows += [(1, x, float(y), label) for y in responses]
    table = pd.DataFrame(rows, columns=["time", "x", "y", "sample"]).rename_axis("row")
    reading = ReadingRecord(labels={"x": "Cd (ppb)", "y": "peak absorbance (mm)"})
    return Data(table, "cadmium (Lundberg and de Maré, 1980)", reading=reading)


def _drifting() -> Data:
    runs = 200
    x0 = 40 + 15 * np.sin(np.arange(runs) / 20)
    return simulate(runs, noise_var=2.5e-5, drift_var=1.5e-5, x0=x0, seed=1)


def _wandering() -> Data:
    """The gain follows two slow waves. The sample is read at each quarter of the gaps between runs."""
    rng = np.random.default_rng(1)
    quarters = np.arange(0, 19.1, 0.25)
    gain = 1 + 0.03 * np.sin(2 * np.pi * quarters / 12) + 0.015 * np.sin(2 * np.pi * quarters / 7)
    is_run = quarters % 1 == 0
    rows = []
    for time, own_gain, has_standards in zip(quarters, gain, is_run, strict=True):
        for value in (0.0, 30.0, 60.0, 100.0) if has_standards else (WANDERING_SAMPLE,):
            y = 2 + own_gain * value + rng.normal(0, 0.3)
            rows.append((time, value, y, "") if has_standards else (time, np.nan, y, "sample"))
    table = pd.DataFrame(rows, columns=["time", "x", "y", "sample"]).rename_axis("row")
    curves = np.column_stack([np.full(is_run.sum(), 2.0), gain[is_run]])
    return SimulatedData(table, true_x0=np.full((~is_run).sum(), WANDERING_SAMPLE), true_coefficients=curves)


def _shocked(steps: int) -> Data:
    return Scenario(standards=SCHEMES[3], noise_var=1e-5, shock_steps=steps).simulate(1)


# What each simulated record is called in messages, and how it is made.
_SIMULATED: dict[str, tuple[str, Callable[[], Data]]] = {
    "drifting": ("drifting instrument", _drifting),
    "wandering": ("instrument whose gain wanders", _wandering),
    "cadmium_500": ("cadmium at 500 times", lambda: extended_cadmium(_cadmium().standards.x.to_numpy())),
    "radiometer_3": ("radiometer with three references", lambda: radiometer(3)),
    "radiometer_5": ("radiometer with five references", lambda: radiometer(5)),
    "radiometer_vertex": ("radiometer with its target at the vertex", lambda: radiometer(5, at_vertex=True)),
    "shock_20": ("instrument with shocks of 20 steps", lambda: _shocked(20)),
    "shock_100": ("instrument with shocks of 100 steps", lambda: _shocked(100)),
}


def example(name: str) -> Data:
    """Return a record that ships with the package. All but ``"cadmium"`` are simulated, and have ``true_x0``.

    - ``"cadmium"``: one real calibration of a spectrometer, with five readings of a 10 ppb sample.
    - ``"drifting"``: 200 calibrations of a drifting instrument, with an unknown at each.
    - ``"wandering"``: 20 calibrations of a line whose gain wanders, and a sample of 70 read between them.
    - ``"cadmium_500"``: the paper's extension of cadmium to 500 times.
    - ``"radiometer_3"``, ``"radiometer_5"``: its radiometer, with that many references and a target at 200 K.
    - ``"radiometer_vertex"``: five references, and a target at 508 K where the curve turns.
    - ``"shock_20"``, ``"shock_100"``: two shocks to the curvature, each of that many steps.

    Examples:
        >>> example("cadmium").unknowns.n.tolist()
        [5]
    """
    require_choice("The example", name, ["cadmium", *_SIMULATED])
    if name == "cadmium":
        return _cadmium()
    description, make = _SIMULATED[name]
    return replace(make(), source=f"simulated {description}")
