"""``PriorPaths``: curves and readings of an instrument that follows the priors, and has seen no standards.

The first curve's own prior is so vague that its draws would hide everything else. So every path begins at one given
curve, and begins there again after a break. Drift, run effects, errors of the standards and noise are the priors'.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.inversion.curve_paths import CurvePaths, DrawnStates, block_size
from dyncal_pymc.model.assembly.state_space_model import StateSpaceModel
from dyncal_pymc.statespace.simulation_smoother import draw_prior_states


@dataclass(frozen=True, eq=False)
class PriorPaths(CurvePaths):
    @classmethod
    def starting_at(cls, curve: FloatArray, model: StateSpaceModel, draws: dict[str, FloatArray], seed: int) -> Self:
        """For a standardised polynomial, and draws from the priors."""
        [block] = [block for block in model.blocks if block.is_curve]
        start = np.linalg.lstsq(model.basis[:, model.curve_states], curve)[0]
        inputs = dict(model.inputs)
        inputs[f"{block.name}_start"] = inputs[f"{block.name}_start"]._replace(values=start)
        vague = inputs[block.fixed_variance_name]
        inputs[block.fixed_variance_name] = vague._replace(values=np.zeros_like(vague.values))
        model = replace(model, inputs=inputs, plain=None)
        parameters = {name: values for name, values in draws.items() if name in model.parameters}
        return cls(model, parameters, smooth=True, seed=seed, block=block_size(model, 0))

    def _draw_states(self, rows: slice) -> DrawnStates:
        model = self.state_space
        systems = self.equations(rows).system()
        rng = self._stream(rows)
        states = draw_prior_states(systems, len(range(len(self))[rows]), rng)
        return DrawnStates(states, systems.drift if model.rates_vary else None, rng)

    def readings(self) -> FloatArray:
        """Standardised responses on these paths, shaped (draw, reading) in the filter's order."""
        blocks = []
        for rows in self.blocks():
            systems = self.equations(rows).system()
            states, _, rng = self._draw_states(rows)
            means = (systems.design * states[:, systems.step]).sum(axis=-1)
            blocks.append(rng.normal(means, np.sqrt(systems.noise)))
        return np.concatenate(blocks)
