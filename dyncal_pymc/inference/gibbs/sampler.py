"""``GibbsSampler``: chains side by side in threads, each with a stream of its own, tuned and then drawn."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from threading import Event
from typing import NamedTuple

import numpy as np

from dyncal_pymc.arrays import FloatArray
from dyncal_pymc.backend.nuts_run import REPORT_MILLISECONDS, NutsSettings, Tally, Trace, first_point, no_start
from dyncal_pymc.inference.gibbs import tuning
from dyncal_pymc.inference.gibbs.chain import copy_of, first_chain, move_to
from dyncal_pymc.inference.gibbs.iteration import Chain, Draws, advance
from dyncal_pymc.inference.gibbs.proposal_groups import end_proposals, learn_proposals
from dyncal_pymc.inference.gibbs.recorded_model import RecordedModel
from dyncal_pymc.inference.gibbs.trajectory import MOST_DEPTH, STATISTICS, STEPS
from dyncal_pymc.inversion.shared_paths import SAMPLED_PATH

STATISTIC_TYPES = {"diverging": bool, "reached_max_treedepth": bool, "tree_depth": np.uint64, "n_steps": np.uint64}


class _GaveUpError(Exception):
    """The caller no longer wants the draws."""


class _Runner:
    """One chain at work. Another thread reads how many ``draws`` and leapfrog ``steps`` it has made."""

    def __init__(self, chain: Chain, rng: np.random.Generator) -> None:
        self.chain = chain
        self.rng = rng
        self.draws = 0
        self.steps = 0
        self.stretch = 2

    def fill(self, depth: int, target_accept: float, out: Draws, stop: Event) -> None:
        """In stretches that are short enough for a progress bar and for Ctrl-C. Their lengths change no draw."""
        done = 0
        while done < len(out.statistics) and not stop.is_set():
            some = Draws(*(rows[done : done + self.stretch] for rows in out))
            started = time.perf_counter()
            advance(self.chain, depth, target_accept, self.rng, some)
            milliseconds = 1000 * (time.perf_counter() - started)
            count = len(some.statistics)
            self.stretch = int(np.clip(count * REPORT_MILLISECONDS / (milliseconds + 1), 1, 4 * count))
            done += count
            self.draws += count
            self.steps += int(some.statistics[:, STEPS].sum())


class _Team:
    """The chains of one run, which go through each window of tuning together."""

    def __init__(self, runners: list[_Runner], cores: int, keep_going: Callable[[Tally], bool]) -> None:
        self.runners = runners
        self.cores = cores
        self.keep_going = keep_going

    def draw(self, count: int, widths: dict[str, int], depth: int, target_accept: float) -> Draws:
        """So many draws of each chain, with a first axis of chains. ``widths`` are those of the fields of ``Draws``."""
        out = Draws.empty((len(self.runners), count), **widths)
        stop = Event()
        with ThreadPoolExecutor(self.cores) as pool:
            try:
                running = {
                    pool.submit(runner.fill, depth, target_accept, Draws(*(rows[number] for rows in out)), stop)
                    for number, runner in enumerate(self.runners)
                }
                while running:
                    finished, running = wait(running, REPORT_MILLISECONDS / 1000, FIRST_EXCEPTION)
                    for job in finished:
                        job.result()
                    self._report()
            finally:
                stop.set()
        return out

    def _report(self) -> None:
        """Divergences are too rare here for a run to be worth giving up at the first."""
        draws = sum(runner.draws for runner in self.runners)
        steps = sum(runner.steps for runner in self.runners)
        if not self.keep_going(Tally(draws, steps, diverged=False)):
            raise _GaveUpError

    def tune(self, draws: int, target_accept: float) -> None:
        chains = [runner.chain for runner in self.runners]
        whole = [chain.whole for chain in chains]
        noise = [chain.noise for chain in chains]
        widths = {
            "rarities": len(chains[0].model.runs.step),
            "dense_entries": len(whole[0].dense),
            "of_whole": len(whole[0].seen),
            "of_noise": len(noise[0].seen),
        }
        *teaching, last = tuning.windows(draws)
        for window in teaching:
            seen = self.draw(window.draws, widths, window.depth, target_accept)
            tuning.learn(whole, seen.of_whole, window)
            tuning.learn(noise, seen.of_noise, window)
            if window.shows_shape(len(chains)):
                learn_proposals(chains, seen.dense_entries, seen.rarities)
        self.draw(last.draws, {}, last.depth, target_accept)
        for block in whole + noise:
            tuning.end(block)
        end_proposals(chains)


class _Run(NamedTuple):
    settings: NutsSettings
    runners: list[_Runner]
    draws: Draws


class GibbsSampler:
    """``size`` counts what NUTS moves, which the weights are not among.

    A run that differs from the last only in having more draws takes up its chains where they stopped.
    """

    def __init__(self, recorded: RecordedModel) -> None:
        self.recorded = recorded
        self.size = len(recorded.start)
        self.first = first_chain(recorded)
        self._last: _Run | None = None
        if not np.isfinite(move_to(copy_of(self.first).model, recorded.start)[0]):
            raise no_start()

    def _new_chain(self, seed: int) -> Chain:
        chain = copy_of(self.first)

        def is_usable(point: FloatArray) -> bool:
            chain.model.readings.weight[:] = self.first.model.readings.weight
            log_density, gradient = move_to(chain.model, point)
            return bool(np.isfinite(log_density) and np.isfinite(gradient).all())

        _, gradient = move_to(chain.model, first_point(self.recorded.start, self.recorded.jitter, seed, is_usable))
        tuning.begin(chain.whole, gradient)
        tuning.begin(chain.noise, gradient)
        return chain

    def _new_runners(self, settings: NutsSettings) -> list[_Runner]:
        runners = []
        for seed in np.random.SeedSequence(settings.seed).spawn(settings.chains):
            rng = np.random.Generator(np.random.SFC64(seed))
            runners.append(_Runner(self._new_chain(int(rng.integers(2**63))), rng))
        return runners

    def _draw(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Draws:
        first = self.first
        widths = {
            "variables": len(first.variables),
            "reading_weights": len(first.order),
            "rarities": len(first.model.runs.step),
            "shared_path": len(first.model.shared.path),
        }
        last, self._last = self._last, None
        if last is not None and last.settings == settings._replace(draws=min(last.settings.draws, settings.draws)):
            team = _Team(last.runners, settings.cores, keep_going)
            more = team.draw(settings.draws - last.settings.draws, widths, MOST_DEPTH, target_accept=0.0)
            draws = Draws(*(np.concatenate(pair, axis=1) for pair in zip(last.draws, more, strict=True)))
        else:
            team = _Team(self._new_runners(settings), settings.cores, keep_going)
            team.tune(settings.tune, settings.target_accept)
            draws = team.draw(settings.draws, widths, MOST_DEPTH, target_accept=0.0)
        self._last = _Run(settings, team.runners, draws)
        return draws

    def run(self, settings: NutsSettings, keep_going: Callable[[Tally], bool]) -> Trace | None:
        try:
            return self._trace(self._draw(settings, keep_going))
        except _GaveUpError:
            return None

    def _trace(self, out: Draws) -> Trace:
        recorded = self.recorded
        variables = {}
        first = 0
        for name, slots in recorded.variables.items():
            draws = out.variables[..., first : first + slots.size]
            variables[name] = np.array(draws).reshape(*draws.shape[:2], *slots.shape)
            first += slots.size
        if recorded.readings is not None:
            variables[recorded.readings.name] = out.reading_weights
        if recorded.runs is not None:
            # A chain at a time keeps the copies small.
            weights = variables[recorded.runs.name] = np.empty_like(out.rarities)
            for chain, rarities in enumerate(out.rarities):
                weights[chain] = 1 / recorded.runs.law.factor(rarities)
        if recorded.shared is not None:
            variables[SAMPLED_PATH] = out.shared_path.reshape(
                *out.shared_path.shape[:2], *recorded.shared.variance.shape
            )
        statistics = {
            name: out.statistics[..., k].astype(STATISTIC_TYPES.get(name, float)) for k, name in enumerate(STATISTICS)
        }
        return Trace(variables, statistics)
