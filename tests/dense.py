"""The model as one big Gaussian, written from its definition and sharing no code with the package."""

import numpy as np
from scipy import stats


def random_record(seed, states, steps, readings):
    """Arguments for the filter: ragged, with empty steps, unequal noise, and states that stand or restart."""
    rng = np.random.default_rng(seed)
    drift = rng.uniform(0.05, 1, (steps, states)) * (rng.random((steps, states)) > 0.2)
    drift[0] += rng.uniform(1, 5, states)
    step = np.sort(rng.integers(0, steps, readings))
    design, noise = rng.normal(size=(readings, states)), rng.uniform(0.1, 2, readings)
    fresh = rng.integers(0, states + 1, steps) * (rng.random(steps) < 0.4)
    return rng.normal(0, 2, readings), design, step, noise, drift, rng.normal(size=states), fresh


def joint(design, step, noise, drift, start, fresh=0):
    """Mean and covariance of all the states in one vector, the map from it to the readings, and their covariance."""
    steps, states = drift.shape
    kept = (np.arange(states) >= np.broadcast_to(fresh, steps)[:, None]).astype(float).ravel()
    sums = np.linalg.inv(np.eye(steps * states) - np.diag(kept[states:], -states))
    covariance = sums @ np.diag(drift.ravel()) @ sums.T
    reads = (np.eye(steps)[step][:, :, None] * design[:, None, :]).reshape(len(step), steps * states)
    return sums[:, :states] @ (kept[:states] * start), covariance, reads, reads @ covariance @ reads.T + np.diag(noise)


def log_likelihood(y, design, step, noise, drift, start, fresh=0):
    mean, _, reads, total = joint(design, step, noise, drift, start, fresh)
    return stats.multivariate_normal(reads @ mean, total).logpdf(y)


def smoothed(y, design, step, noise, drift, start, fresh=0):
    mean, covariance, reads, total = joint(design, step, noise, drift, start, fresh)
    gain = np.linalg.solve(total, reads @ covariance).T
    return mean + gain @ (y - reads @ mean), covariance - gain @ reads @ covariance


class Paper:
    """The paper's quadratic model of a table with numeric times, with every constant at its stated default."""

    def __init__(self, table):
        standards = table.dropna(subset="x")
        self.x_mean, self.x_sd = standards.x.mean(), standards.x.std(ddof=0)
        self.y_mean, self.y_sd = standards.y.mean(), standards.y.std(ddof=0)
        self.X = np.vander((standards.x - self.x_mean) / self.x_sd, 3, increasing=True)
        self.y = np.array((standards.y - self.y_mean) / self.y_sd)
        runs = np.unique(standards.time)
        self.first, self.unit = runs[0], np.diff(runs).mean() if len(runs) > 1 else 1.0
        self.time = self.clock(standards.time)
        self.shape = np.linalg.inv(self.X.T @ self.X / len(runs))
        squares, freedom = np.linalg.lstsq(self.X, self.y)[1][0], len(self.y) - 3
        self.bound = max(10 * squares / freedom, squares / stats.chi2.ppf(0.025, freedom))

    def clock(self, time):
        """Units of time since the prior's, which is one unit before the first run."""
        return (np.asarray(time, dtype=float) - self.first) / self.unit + 1

    def covariance(self, rows, times, other_rows, other_times, drift_var):
        shared = np.minimum.outer(times, other_times)
        return 100 * rows @ other_rows.T + drift_var * shared * (rows @ self.shape @ other_rows.T)

    def total(self, noise_var, drift_var):
        return self.covariance(self.X, self.time, self.X, self.time, drift_var) + noise_var * np.eye(len(self.y))

    def grid(self, points=36):
        """Nodes over the two variances, and their posterior weights."""
        noises, ratios = self.bound * np.exp(-7 * (np.arange(points) + 0.5) / points), (np.arange(12) + 0.5) / 12
        nodes = [(noise, noise * ratio) for noise in noises for ratio in ratios]
        logs = []
        for node in nodes:
            total, miss = self.total(*node), self.y - self.X.sum(axis=1)
            logs.append(np.log(node[0]) - 0.5 * (np.linalg.slogdet(total)[1] + miss @ np.linalg.solve(total, miss)))
        weights = np.exp(logs - np.max(logs))
        return np.array(nodes), weights / weights.sum()

    def curves(self, times, noise_var, drift_var, until=np.inf):
        """Mean and covariance of the coefficients at these times, in one vector, given standards up to ``until``."""
        rows, when = np.tile(np.eye(3), (len(times), 1)), np.repeat(self.clock(times), 3)
        # Before the first run the walk goes backward from it. The prior is too vague for the difference to show.
        shift = min(when.min(), 0)
        seen = self.time <= self.clock(until)
        X, time = self.X[seen], self.time[seen] - shift
        cross = self.covariance(rows, when - shift, X, time, drift_var)
        total = self.covariance(X, time, X, time, drift_var) + noise_var * np.eye(len(X))
        gain = np.linalg.solve(total, cross.T).T
        prior = self.covariance(rows, when - shift, rows, when - shift, drift_var)
        return 1 + gain @ (self.y[seen] - X.sum(axis=1)), prior - gain @ cross.T

    def quantiles(self, time, y0, count, probabilities, smooth=True):
        """Quantiles and sd of an unknown on the rising branch, by brute force over variances, curves and x."""
        nodes, weights = self.grid()
        x = np.linspace(-3.5, 3.5, 1401)
        rows, density = np.vander(x, 3, increasing=True), np.zeros(len(x))
        normals = stats.qmc.MultivariateNormalQMC(np.zeros(3), seed=0).random(256)
        for (noise_var, drift_var), weight in zip(nodes[weights > 2e-5], weights[weights > 2e-5], strict=True):
            mean, covariance = self.curves([time], noise_var, drift_var, np.inf if smooth else time)
            curves = mean + normals @ np.linalg.cholesky(covariance).T
            logs = -0.5 * (x**2 + (curves @ rows.T - (y0 - self.y_mean) / self.y_sd) ** 2 * count / noise_var)
            logs[curves[:, 1:2] + 2 * curves[:, 2:] * x <= 0] = -np.inf
            each = np.exp(logs - logs.max(axis=1, keepdims=True))
            density += weight * (each / each.sum(axis=1, keepdims=True)).mean(axis=0)
        density, values = density / density.sum(), self.x_mean + self.x_sd * x
        sd = np.sqrt(density @ values**2 - (density @ values) ** 2)
        return np.interp(probabilities, density.cumsum() - density / 2, values), sd
