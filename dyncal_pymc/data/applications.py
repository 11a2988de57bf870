"""The paper's applications, simulated again from the figures that it prints."""

import numpy as np
from numpy.polynomial import polynomial

from dyncal_pymc.data.simulation import SimulatedData, curve_steps, read_curves

# Each reference's temperature in kelvin: the mean and sd of its output in volts.
RADIOMETER = {
    84.3: (1.120096e-4, 1.280e-7),
    135.0: (1.228344e-4, 1.257e-7),
    245.0: (1.415994e-4, 1.233e-7),
    296.2: (1.481137e-4, 1.308e-7),
    300.7: (1.486190e-4, 1.236e-7),
}
THREE_REFERENCES = (84.3, 296.2, 300.7)
RADIOMETER_RUNS, VOLTS_AT_200_K, AT_THE_VERTEX = 1400, 1.347169e-4, 508.0


def extended_cadmium(readings: np.ndarray) -> SimulatedData:
    """500 curves, independent about the real fit with its covariance. The paper adds no further noise.

    ``readings`` holds the real standards' values, one for each reading.
    """
    rng = np.random.default_rng(1)
    curves = (0.72, 16.448, -0.288) + np.sqrt(4.7) * curve_steps(readings, 3, 500, rng)
    return read_curves(np.unique(readings), curves, np.full(500, 10.0), 0.0, 0.0, 1, rng)


def radiometer(references: int, at_vertex: bool = False) -> SimulatedData:
    """Outputs scattered about the printed means.

    The target at 200 K has the paper's one fixed voltage. That at the vertex is read with noise.
    """
    x = np.array(THREE_REFERENCES if references == 3 else list(RADIOMETER))
    (means, sds), rng = np.array([RADIOMETER[kelvin] for kelvin in x]).T, np.random.default_rng(1)
    curve = polynomial.polyfit(x, means, 2)
    Y = rng.normal(means, sds, (RADIOMETER_RUNS, len(x)))
    y0 = np.full(RADIOMETER_RUNS, VOLTS_AT_200_K)
    if at_vertex:
        y0 = rng.normal(polynomial.polyval(AT_THE_VERTEX, curve), sds.mean(), RADIOMETER_RUNS)
    truth = np.full(RADIOMETER_RUNS, AT_THE_VERTEX if at_vertex else 200.0)
    return SimulatedData.of(x, Y, y0, truth, np.tile(curve, (RADIOMETER_RUNS, 1)))
