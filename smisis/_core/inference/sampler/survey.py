"""Passes over all columns, for those which could join a model, or take the place of one of its terms."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from math import exp

import numpy as np

from smisis._core.design.favour import Favour
from smisis._core.inference.sampler.likelihood import Likelihood
from smisis._core.inference.sampler.quadratic import Quadratic
from smisis._core.matrix import Block
from smisis._core.matrix.sharing import scan, sharing_passes
from smisis._core.search.screening.evidence import Evidence
from smisis._core.search.screening.scores import CANCELLED, Scores, on_all_rows
from smisis._core.search.screening.terms import Terms
from smisis._support.arrays import Array, Floats, Indices

# The columns that the first pass brings: as many as this many values hold, within limits.
_CELLS, _FEWEST_COLUMNS, _MOST_COLUMNS = 2**25, 250, 1000

State = tuple[tuple[int, ...], int]  # a model's terms, and the level of its prior


class Survey:
    def __init__(self, likelihood: Likelihood, quadratic: Quadratic) -> None:
        self._likelihood, self._quadratic, self.n_passes = likelihood, quadratic, 0
        self._n_columns = likelihood.problem.design.source.n_columns
        self._count = min(max(_CELLS // len(quadratic.weights), _FEWEST_COLUMNS), _MOST_COLUMNS)
        self._is_needed = self._n_columns > _with_margin(self._count)

    def first(self) -> list[int]:
        """The columns to begin with."""
        if not self._is_needed:
            return list(range(self._n_columns))
        return list(
            self._best([(self._likelihood.terms, self._likelihood.best_level)], set(), self._count)[0]
        )

    def overlooked(self, known: set[int], states: list[State]) -> dict[int, float]:
        """The best other columns, each with its mean odds over the states. Odds count up to even."""
        odds: dict[int, float] = defaultdict(float)
        if self._is_needed:
            visits = Counter(states)
            found = self._best(list(visits), known, self._count // 2 // len(states))
            for best, times in zip(found, visits.values(), strict=True):
                for term, log_odds in best.items():
                    odds[term] += exp(min(log_odds, 0.0)) * times / len(states)
        return odds

    def _best(self, states: list[State], known: set[int], count: int) -> list[dict[int, float]]:
        """For each state. On large data they share one pass."""
        terms, source = self._likelihood.problem.terms, self._likelihood.problem.design.source
        depth, self.n_passes = _with_margin(count), self.n_passes + 1
        contests = (_Contest.of(self._likelihood, self._quadratic, *state) for state in states)
        tasks = [_Pass.of(each, terms, np.array(sorted(known), dtype=np.intp), depth) for each in contests]
        found = list(
            sharing_passes(source, lambda task: Scores.merged(scan(source, task, task), depth), tasks)
        )
        return [self._confirmed(task, scores, count) for task, scores in zip(tasks, found, strict=True)]

    def _confirmed(self, task: "_Pass", scores: Scores, count: int) -> dict[int, float]:
        terms, contest, depth = self._likelihood.problem.terms, task.contest, task.depth
        scores = scores.take(scores.score > -np.inf)
        found = sorted(scores.terms[np.argsort(-scores.score, kind="stable")[:depth]].tolist())
        # Sources round differently, so the last word goes to double precision.
        terms.load(found)
        columns = terms.matrix(found)[len(terms.fixed) :]
        odds = contest.log_odds(contest.vectors @ columns.T, columns**2 @ contest.weights)
        odds = (odds + task.favour.log_odds(np.array(found, dtype=np.intp))).round(8)
        return {found[at]: float(odds[at]) for at in np.argsort(-odds, kind="stable")[:count]}


def _with_margin(count: int) -> int:
    return count + count // 4


@dataclass(frozen=True)
class _Contest:
    """Dropping one of the model's columns changes a contender's score by a rank-one update, so the sums
    for the whole model serve every smaller one."""

    vectors: Floats  # the pull that the model leaves; then, weighted, the fixed terms and the model's columns
    weights: Floats
    width: int
    duals: Floats  # (model's columns, basis): for each, the unit direction that it alone brings
    reach: Floats  # (model's columns, outputs): the pull in that direction
    value: float
    evidence: Evidence
    price: float

    @classmethod
    def of(
        cls, likelihood: Likelihood, quadratic: Quadratic, model: tuple[int, ...], level: int
    ) -> "_Contest":
        terms, weights, evidence = likelihood.problem.terms, quadratic.weights, quadratic.evidence
        own = quadratic.without_fixed(terms.matrix(model)[len(terms.fixed) :])
        sizes, axes = np.linalg.eigh((own * weights) @ own.T)
        real = sizes > 1e-12 * likelihood.prior.information
        duals = axes[:, real] / np.sqrt(sizes[real])
        basis = duals.T @ own
        duals /= np.maximum(np.linalg.norm(duals, axis=1, keepdims=True), 1e-300)
        # The pass sums in single precision, and wants numbers of order 1.
        size, unit = max(weights.mean(), 1e-300), evidence.dispersion
        fitted = basis @ quadratic.pull.T / np.sqrt(unit)
        pull = quadratic.pull / np.sqrt(unit) - fitted.T @ basis * weights
        return cls(
            np.concatenate([pull, quadratic.fixed * weights, basis * weights]) / np.sqrt(size),
            weights / size,
            len(pull),
            np.concatenate([np.zeros((len(duals), len(quadratic.fixed))), duals], axis=1),
            duals @ fitted,
            quadratic.value / unit - (fitted**2).sum() / 2,
            replace(evidence, null_value=evidence.null_value / unit, dispersion=1.0),
            likelihood.prior.price(len(model), level),
        )

    def log_odds(self, linear: Array, whole: Array) -> Floats:
        """Of each column's best entry against the better of the model with and without what it ousts."""
        pull, overlaps = linear[: self.width], linear[self.width :]
        left = np.maximum(whole - (overlaps**2).sum(axis=0), CANCELLED * whole) + 1e-30

        def gained(base: float, gain: Array | float) -> Floats:
            return np.asarray(self.evidence.deviance(base) - self.evidence.deviance(base - gain)) / 2

        best = gained(self.value, (pull**2).sum(axis=0) / (2 * left)) - self.price
        for dual, reach in zip(self.duals, self.reach, strict=True):
            overlap, own = dual @ overlaps, float(reach @ reach) / 2
            gain = ((pull + reach[:, None] * overlap) ** 2).sum(axis=0) / (2 * (left + overlap**2))
            bar = max(float(gained(self.value + own, own)), self.price)
            np.maximum(best, gained(self.value + own, gain) - bar, out=best)
        return np.where(whole > 0, best, -np.inf)


@dataclass(frozen=True)
class _Pass:
    contest: _Contest
    vectors: Floats  # the contest's, on all of the source's rows
    weights: Floats
    may_shift: bool
    known: Indices
    depth: int
    favour: Favour

    @classmethod
    def of(cls, contest: _Contest, terms: Terms, known: Indices, depth: int) -> "_Pass":
        own = contest.vectors, contest.weights[None]
        vectors, weights = (on_all_rows(each, terms.rows, terms.design.source.n_rows) for each in own)
        return cls(contest, vectors, weights, terms.centred, known, depth, terms.design.favour)

    def __call__(self, block: Block) -> Scores:
        linear, square = block.products(self.vectors, self.weights, may_shift=self.may_shift)
        odds = self.contest.log_odds(linear.astype(float), square[0].astype(float))
        odds += self.favour.log_odds(np.arange(block.start, block.stop))
        odds[
            self.known[slice(*np.searchsorted(self.known, [block.start, block.stop]))] - block.start
        ] = -np.inf
        return Scores(np.arange(block.start, block.stop), odds, odds).best(self.depth)
