"""calibr8 on one straight calibration after another: a line of JSON comes in, and a line of results goes out.

As its guide does, it fits the curve and the noise by maximum likelihood, and integrates each unknown's likelihood under
a uniform prior. The search starts from least squares.
"""

import json
import sys

import calibr8
import numpy as np


class Line(calibr8.BasePolynomialModelN):
    def __init__(self, growing: bool = False) -> None:
        super().__init__(independent_key="x", dependent_key="y", mu_degree=1, sigma_degree=int(growing))


def calibrate(
    x: np.ndarray, y: np.ndarray, unknowns: list[list[float]], prob: float, growing: bool
) -> list[list[float]]:
    model = Line(growing)
    slope, intercept = np.polyfit(x, y, 1)
    sd = np.std(y - intercept - slope * x)
    guess = [intercept, slope, sd] + [0.001] * growing
    bounds = [(-np.inf, np.inf)] * 2 + [(sd / 1000, np.inf)] + [(0, 1)] * growing
    # Its default search sometimes stops short with a growing noise. The simplex does not.
    search = {"method": "Nelder-Mead"} if growing else None
    calibr8.fit_scipy(model, independent=x, dependent=y, theta_guess=guess, theta_bounds=bounds, minimize_kwargs=search)
    found = []
    for readings in unknowns:
        # Its quadrature can miss a narrow peak in a wide range. Below zero, a growing noise could turn negative.
        centre = max(model.predict_independent(np.mean(readings)), 0.0)
        reach = 10 * model.predict_dependent(centre)[1] / abs(slope)
        limits = {"lower": max(centre - reach, 0.0), "upper": centre + reach}
        found.append(model.infer_independent(np.array(readings), **limits, ci_prob=prob))
    return [[each.median, each.eti_lower, each.eti_upper] for each in found]


for line in sys.stdin:
    given = json.loads(line)
    rows = calibrate(np.array(given.pop("x")), np.array(given.pop("y")), **given)
    print(json.dumps(np.array(rows, dtype=float).tolist()), flush=True)
