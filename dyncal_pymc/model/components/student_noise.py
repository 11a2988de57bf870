"""Outliers: noise that follows Student's t.

    y            = curve(x) + N(0, variance(x) / noise_weight)
    noise_weight ~ Gamma(noise_df / 2, noise_df / 2)        one for each reading
    1 / noise_df ~ about Beta(1, 3)

Given the weights the system is Gaussian, so the filter still integrates the curve out. The weights are sampled.
The prior of ``noise_df`` is most likely near the normal, but allows tails as heavy as Cauchy's. In a short record those
would let the noise collapse onto all the readings but one, so they are lighter there.

A few *blunders*, which the pilot fit finds, have one degree of freedom for themselves. Otherwise one standard in a
hundred that was made up wrongly would give every unknown Cauchy's tails, and an interval several times too wide.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dyncal_pymc.arrays import ArrayOrTensor, FloatArray, IntArray, Tensor
from dyncal_pymc.findings import Finding, caution
from dyncal_pymc.model.components.base.component import Component, Contribution
from dyncal_pymc.model.components.base.evidence import Check, Evidence
from dyncal_pymc.model.components.base.prior_scales import PriorScales
from dyncal_pymc.model.components.base.tails import NormalTails
from dyncal_pymc.model.lookups import Points
from dyncal_pymc.model.parameters import AuxiliaryVar, Given, Input, Parameter, Values
from dyncal_pymc.model.record.standardised_record import StandardisedRecord
from dyncal_pymc.model.record.time_grid import TimeGrid
from dyncal_pymc.statespace import predictive

DF = "noise_df"
MOST_DF = 200.0
# With fewer readings to spare than this, the least degrees of freedom grow from one in inverse proportion, up to four.
LONG_RECORD = 12
# So many readings, and this share of them, may be blunders. Any more would be too common for a 95% interval to ignore.
FEW_BLUNDERS = 2
BLUNDER_SHARE = 0.03
# With fewer degrees of freedom than this, the noise has no variance.
VERY_HEAVY_DF = 2.0


def _df_prior(name: str, given: Given) -> Tensor:
    import pymc as pm

    tail = pm.Beta("tail_weight", 1, 3)
    return pm.Deterministic(name, 1 / (tail / given.data("least_df") + (1 - tail) / MOST_DF))


def _weight_prior(name: str, given: Given) -> Tensor:
    from dyncal_pymc.model.distributions.noise_weight import NoiseWeight

    return NoiseWeight(name, given[DF], given.array("is_blunder"), dims="reading", initval=given.start("first_weight"))


def _ordinary_weights(values: Values, rng: np.random.Generator, count: int) -> FloatArray:
    """A forecast integrates a new reading's weight out, so its value here counts for nothing."""
    return np.ones((len(values[DF]), count))


@dataclass(frozen=True)
class StudentNoise(Component):
    robust = True

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                DF,
                _df_prior,
                sharing="common",
                auxiliary_vars=(AuxiliaryVar("tail_weight", meaning="how often there are outliers"),),
            ),
            Parameter(
                "noise_weight",
                _weight_prior,
                dim="reading",
                sharing="own",
                is_global=False,
                draw_new=_ordinary_weights,
                replaceable=False,
                is_weight=True,
            ),
        ]

    def prior_inputs(self, scales: PriorScales) -> dict[str, FloatArray | float]:
        freedom = sum(record.pooled.freedom for record in scales.instruments)
        return {"least_df": float(np.clip(LONG_RECORD / max(freedom, 1), 1, 4))}

    def prepare(self, record: StandardisedRecord, grid: TimeGrid) -> Contribution:
        """Chains start with the outliers set aside. The noise is below the scatter by which they were found."""
        weights = 0.1 * record.pilot_outliers**-2.0
        first_weight = weights.reindex(grid.readings.row, fill_value=1.0).to_numpy()
        blunders = weights.nsmallest(FEW_BLUNDERS + int(BLUNDER_SHARE * len(record.standards)))
        is_blunder = np.isin(grid.readings.row, blunders.index).astype(float)
        inputs = {"first_weight": Input(first_weight, ("reading",)), "is_blunder": Input(is_blunder, ("reading",))}
        return Contribution(inputs=inputs)

    def weigh(self, readings: Points, variance: ArrayOrTensor) -> ArrayOrTensor:
        if "noise_weight" not in readings:
            return variance
        return variance / readings["noise_weight"]

    def tails(self, values: Values) -> NormalTails:
        return StudentTails(values[DF])

    def checks(self, record: StandardisedRecord) -> dict[str, Check]:
        return {"tails": _very_heavy_tails}


def _very_heavy_tails(evidence: Evidence) -> list[Finding]:
    df = float(np.median(evidence.draws[DF]))
    # Coarsely rounded readings may give such tails too, with no gross error among them.
    if df >= VERY_HEAVY_DF or not len(evidence.outliers.rows):
        return []
    widening = special.stdtrit(df, 0.975) / special.ndtri(0.975)
    text = (
        f"The noise has very heavy tails ({df:.1f} degrees of freedom): gross errors are common among the standards. "
        f"The fit therefore expects them in the unknowns too. A single reading's 95% interval is up to {widening:.1f} "
        "times as wide as the ordinary scatter would make it. Read each unknown two or three times, or correct the "
        "wrong standards."
    )
    return [caution("heavy_tails", text)]


def _log_gamma(weight: FloatArray, shape: FloatArray, rate: FloatArray) -> FloatArray:
    """Return the log of a gamma density, but for a term in the weight alone."""
    return shape * np.log(rate * weight) - rate * weight - special.gammaln(shape)


@dataclass(frozen=True, eq=False)
class StudentTails(NormalTails):
    """``df`` is one number, or one for each draw."""

    df: FloatArray
    heavy = True

    def of_draw(self, draw: int) -> "StudentTails":
        return StudentTails(self.df[draw])

    def upper_tail(self, z: FloatArray) -> FloatArray:
        return special.stdtr(self.df, -z)

    def quantile(self, p: float, readings: int | IntArray = 1) -> FloatArray:
        return np.asarray(special.stdtrit(self.df * readings, p))

    def information(self) -> float:
        """Fisher's."""
        return float((self.df + 1) / (self.df + 3))

    def log_density(self, residual: FloatArray, curve_var: FloatArray, own_var: FloatArray) -> FloatArray:
        return predictive.log_density(residual, curve_var, own_var, float(self.df))

    def draw_errors(self, curve_var: FloatArray, own_var: FloatArray, rng: np.random.Generator) -> FloatArray:
        return predictive.draw_errors(curve_var, own_var, float(self.df), rng)

    def mean_inverse_weight(self, readings: int) -> FloatArray:
        """The weights lie at evenly spread quantiles, in a fixed order, which is far steadier than drawing them."""
        rng = np.random.default_rng(0)
        half = self.df / 2
        inverses = []
        for _ in range(min(readings, 30)):
            places = (rng.permutation(len(half)) + 0.5) / len(half)
            inverses.append(half / special.gammaincinv(half, places))
        return np.mean(inverses, axis=0)

    def draw_weights(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        half = self.df[:, None] / 2
        return rng.standard_gamma(half, shape) / half

    def discount(self, squares: FloatArray) -> FloatArray:
        half = self.df[:, None] / 2
        return half / (half + squares / 2)

    def redraw_weights(self, squares: FloatArray, rng: np.random.Generator) -> FloatArray:
        half = self.df[:, None] / 2
        return rng.standard_gamma(half + 0.5, squares.shape) / (half + squares / 2)

    def propose_weights(
        self, miss: FloatArray, curve_var: FloatArray, own_var: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """From a mixture of two gammas: one for an ordinary reading, and one for an outlier that is the whole miss."""
        df = self.df
        own_share = own_var / (own_var + curve_var)
        square = miss**2 / (own_var + curve_var)
        ordinary = (df + own_share) / 2, (df + own_share * square) / 2
        outlying = (df + 1) / 2, (df + miss**2 / own_var) / 2
        chance = np.where(square > 9, 0.5, 0.03)

        shape, rate = np.where(rng.random(len(miss)) < chance, outlying, ordinary)
        weight = np.maximum(rng.standard_gamma(shape) / rate, 1e-300)
        as_ordinary = np.log1p(-chance) + _log_gamma(weight, *ordinary)
        as_outlier = np.log(chance) + _log_gamma(weight, *outlying)
        return weight, _log_gamma(weight, df / 2, df / 2) - np.logaddexp(as_ordinary, as_outlier)
