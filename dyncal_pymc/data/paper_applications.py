"""The paper's two applications, simulated again from the figures that it prints.

Neither record is published. The cadmium record is a real calibration that the paper extends to 500 times by
simulation, and the radiometer is described by the mean and sd of its output at each reference.
"""

import numpy as np
from numpy.polynomial import polynomial

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.data.simulation import SimulatedData, draw_curve_steps, simulate_readings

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
