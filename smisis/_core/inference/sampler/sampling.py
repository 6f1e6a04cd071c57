"""Several chains on a working set of terms, which passes over all the columns choose and then confirm."""

from dataclasses import dataclass
from math import log

import numpy as np

from smisis._core.inference.sampler.draws import Draws
from smisis._core.inference.sampler.expansion import QuadraticLoss
from smisis._core.inference.sampler.gibbs import Chain, Sweep
from smisis._core.inference.sampler.marginal import MarginalLikelihood, Tempering
from smisis._core.inference.sampler.model_space import ChainState, ColumnScreen, ModelSpace
from smisis._core.search import Problem
from smisis._core.search.ranking import baseline_of, screen_of
from smisis._core.search.rounds.search import Search
from smisis._core.search.screening.screen import Screen
from smisis._support.progress import Bar, progress_bar

N_CHAINS = 4

_MOST_WIDENINGS = 2
# The set is widened if a column outside it has such odds against the chains' models.
_OVERLOOKED = 0.1
_BURN_IN = 10
# The sweeps double until no inclusion probability has a larger standard error.
_FEWEST_SWEEPS, _MOST_SWEEPS, _PRECISION = 25, 200, 0.03


@dataclass(frozen=True)
class SamplerRun:
    """The draws of all chains, with the diagnostics that say how far to trust them."""

    draws: Draws
    n_working: int  # terms in the working set
    n_passes: int  # over all columns
    overlooked: float  # the best odds of a column that the working set lacks
    inflation: float | None  # of the dispersion, if the likelihood was tempered
    unconverged_share: float  # of the models' fits


def sample(search: Search, n_sweeps: int | None, rng: np.random.Generator) -> SamplerRun:
    """Sample the posterior distribution over models, starting from the best model of a `search`.

    A screen of all columns chooses a working set, and the chains are burned in on it. If another screen finds
    columns that could enter their models, the set is widened and the burn-in repeated. Each chain then runs
    for `n_sweeps`, or by default until the inclusion probabilities are precise.
    """
    problem, best = _own_problem(search)
    tempering = Tempering(problem, best, any_rejected=bool(search.rejected.keys() - set(best)))
    if not (dependence := problem.objective.dependence).is_independent:
        problem = Problem(problem.data, dependence.for_many_fits(problem.fit(best).eta), reference=best)
    likelihood = MarginalLikelihood(problem, best, tempering.inflation)
    loss = QuadraticLoss.of(likelihood)
    screen = ColumnScreen(likelihood, loss)
    ids = {*best, *_alternatives(problem, best), *screen.first()}
    with progress_bar("Sweeps") as bar:
        for widenings_left in range(_MOST_WIDENINGS, -1, -1):
            space = ModelSpace(likelihood, loss, tempering, ids)
            chains = _burned_in(space, rng, bar)
            overlooked = screen.overlooked(ids, _states(space, chains))
            if not widenings_left or max(overlooked.values(), default=0.0) < _OVERLOOKED:
                break
            ids.update(overlooked)
        draws = _run(space, chains, n_sweeps, bar)
        overlooked = screen.overlooked(ids, _states(space, chains))
    return SamplerRun(
        draws,
        len(space.place),
        screen.n_passes,
        max(overlooked.values(), default=0.0),
        tempering.inflation if tempering.is_needed else None,
        likelihood.n_unconverged / max(likelihood.n_fits, 1),
    )


def _states(space: ModelSpace, chains: list[Chain]) -> list[ChainState]:
    return [ChainState(space.terms_of(chain.model), chain.level) for chain in chains]


def _own_problem(search: Search) -> tuple[Problem, tuple[int, ...]]:
    """Give the search's likelihood, and its best model.

    The problem has `Terms` of its own, so that the columns which it loads do not stay with the fit.
    """
    searched = search.problem.likelihood
    best = searched.candidates.split(search.best)
    return Problem(searched.data.unloaded(), searched.objective, reference=best), best


def _alternatives(problem: Problem, best: tuple[int, ...]) -> set[int]:
    """The terms that each set offers as able to join the best model, or to replace one of its terms."""

    def screen_beside(model: tuple[int, ...]) -> Screen:
        return screen_of(problem, baseline_of(problem, model))

    return {term for each in problem.candidates.sets for term in each.alternatives(screen_beside, best)}


def _burned_in(space: ModelSpace, rng: np.random.Generator, bar: Bar) -> list[Chain]:
    """Burn in chains from dispersed starts: the reference model, parts of it, and no terms at all."""
    best = sorted({space.place[term] for term in space.likelihood.terms if term in space.place})
    level = space.likelihood.best_level
    chains = [
        Chain(space, [place for place in best if own.random() < share], level, own)
        for share, own in zip(np.linspace(1, 0, N_CHAINS), rng.spawn(N_CHAINS), strict=True)
    ]
    for _ in range(2):
        for chain in chains:
            for _ in range(_BURN_IN // 2):
                chain.sweep()
                bar.advance()
        # A chain that has missed terms which only matter jointly can be stuck among models of no weight.
        # Its own terms, with all that could stand in for them, cannot make up more than log(p) each.
        leader = max(chains, key=lambda chain: chain.log_posterior)
        restarts = []
        for chain, own in zip(chains, rng.spawn(N_CHAINS), strict=True):
            allowance = (len({*chain.model} - {*leader.model}) + 1) * log(space.empty + 1)
            origin = leader if chain.log_posterior + allowance < leader.log_posterior else chain
            restarts.append(Chain(space, origin.model, origin.level, own))
        chains = restarts
    return chains


def _run(space: ModelSpace, chains: list[Chain], n_sweeps: int | None, bar: Bar) -> Draws:
    """Sweep each chain `n_sweeps` times, or double the sweeps until the Monte Carlo errors are small."""
    sweeps: list[list[Sweep]] = [[] for _ in chains]
    done, goal = 0, n_sweeps or _FEWEST_SWEEPS
    while True:
        for chain, own in zip(chains, sweeps, strict=True):
            for _ in range(goal - done):
                own.append(chain.sweep())
                bar.advance()
        draws, done, goal = Draws(space, sweeps), goal, 2 * goal
        if n_sweeps or done >= _MOST_SWEEPS or draws.standard_errors.max(initial=0) < _PRECISION:
            return draws
