"""The working set of terms among which the chains move, and the screen of all columns that chooses it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import exp
from typing import NamedTuple, Self

import numpy as np

from smisis._core.inference.sampler.expansion import Gram, QuadraticLoss, log_marginal
from smisis._core.inference.sampler.marginal import MarginalLikelihood, Tempering
from smisis._core.matrix import Block
from smisis._core.matrix.sharing import scan, sharing_passes
from smisis._core.search.screening.deviance import ScaledDeviance
from smisis._core.search.screening.prior_odds import PriorOdds
from smisis._core.search.screening.scores import CANCELLED, Scores, on_all_rows, with_strata
from smisis._core.search.screening.strata import StrataProjection
from smisis._core.search.terms.standardized import Terms
from smisis._support.arrays import Array, Floats, Indices

_COPY_TOLERANCE = 1e-10  # of 1 - |correlation|
_MOST_CACHED = 500_000
# The columns that the first pass brings: as many as this many values hold, within limits.
_CELLS, _FEWEST_COLUMNS, _MOST_COLUMNS = 2**25, 250, 1000


class ModelSpace:
    """The models that can be made of a working set of terms, with the posterior probability of each.

    Exact copies count as one term, with the sum of their prior odds, so a model holds at most one of them.
    A model is an array of *places*, which index `copies` and `ids`. The place `empty` stands for no term.

    Attributes
    ----------
    copies, ids
        By place, the ids of the terms that are copies of each other, and the first of those.
    place
        The place of each term's id.
    log_weights
        By place, what it adds to the log prior odds that all terms share.
    is_exact
        Whether `gram` gives the marginal likelihoods exactly, so that no model need be fitted.
    """

    def __init__(
        self, likelihood: MarginalLikelihood, loss: QuadraticLoss, tempering: Tempering, ids: Iterable[int]
    ) -> None:
        self.likelihood, terms = likelihood, likelihood.problem.terms
        terms.load(ids := sorted(ids))
        ids = [term for term in ids if terms[term].df]
        self.copies = _grouped_copies(ids, [terms[term].values for term in ids], terms.shares)
        self.place = {term: place for place, group in enumerate(self.copies) for term in group}
        self.ids = [group[0] for group in self.copies]
        self.empty = len(self.ids)
        values = [terms[term].values for term in self.ids]
        bounds = np.cumsum([0, *map(len, values)], dtype=np.intp)
        self.gram = Gram.of(loss, np.concatenate([likelihood.fixed[:0], *values]), bounds)
        are_single = bool(bounds[-1] == len(values))
        self.is_exact = not values or (likelihood.objective.geometry.is_quadratic and are_single)
        n_candidates = max(likelihood.prior.n_candidates, len(ids), 1)
        self.prior = replace(
            likelihood.prior, n_candidates=n_candidates, sampled_share=max(len(ids), 1) / n_candidates
        )
        penalty = self.prior.complexity_penalty(len(likelihood.terms), 0)
        log_odds = np.log(list(map(len, self.copies)))
        if factors := likelihood.problem.prior:
            log_odds = np.array([np.logaddexp.reduce(factors.log_odds(np.array(own))) for own in self.copies])
        self.log_weights = np.append(log_odds - penalty * tempering.excess(self.ids), 0.0)
        self._cache: dict[tuple[int, frozenset[int]], float] = {}

    def fitted_log_marginals(self, model: Indices, level: int, places: list[int]) -> Floats:
        """Give the log marginal likelihood of the `model` with each of a few places added, by cached fits."""
        if len(self._cache) > _MOST_CACHED // (len(model) + 1):
            self._cache.clear()
        base = frozenset(model.tolist())
        keys = {place: (level, base if place == self.empty else base | {place}) for place in places}
        if new := [place for place, key in keys.items() if key not in self._cache]:
            additions = [None if place == self.empty else self.ids[place] for place in new]
            logs = self.likelihood.log_marginals(self.terms_of(model), additions, level)
            self._cache.update(zip((keys[place] for place in new), logs.tolist(), strict=True))
        return np.array([self._cache[key] for key in keys.values()])

    def terms_of(self, model: Indices) -> tuple[int, ...]:
        return tuple(sorted(self.ids[place] for place in model.tolist()))

    def log_posterior(self, model: Indices, level: int) -> float:
        """Give the log posterior probability of a model and a level of the prior, up to a constant."""
        if self.is_exact:
            marginal = log_marginal(self.gram, model, self.prior.ridges[level])
        else:
            marginal = self.fitted_log_marginals(model, level, [self.empty])[0]
        return float(marginal + self.log_weights[model].sum()) + self.prior.log_probability(len(model), level)


def _grouped_copies(ids: list[int], values: list[Floats], shares: Floats) -> list[list[int]]:
    """Group the standardized columns that are equal but for their sign.

    Their projections on a random direction are of one size, so only neighbours in that order are compared.
    """
    single = [at for at, each in enumerate(values) if len(each) == 1]
    groups = {at: [ids[at]] for at in range(len(ids))}
    direction = np.random.default_rng(0).normal(size=len(shares)) * np.sqrt(shares)
    sizes = np.abs([values[at][0] @ direction for at in single])
    order = np.argsort(sizes)
    for run in np.split(order, np.flatnonzero(np.diff(sizes[order]) > 1e-7) + 1):
        if len(run) > 1:
            first, *others = sorted(single[at] for at in run)
            for other in others:
                if abs(values[first][0] * shares @ values[other][0]) > 1 - _COPY_TOLERANCE:
                    groups[first] += groups.pop(other)
    return list(groups.values())


class ChainState(NamedTuple):
    terms: tuple[int, ...]
    level: int  # of the prior


class ColumnScreen:
    """Screens all columns for those that could join a model, or take the place of one of its terms.

    Columns are ranked by the approximate posterior odds of their best such move. If they are few enough for
    the working set to hold them all, no pass is made.
    """

    def __init__(self, likelihood: MarginalLikelihood, loss: QuadraticLoss) -> None:
        self._likelihood, self._loss, self.n_passes = likelihood, loss, 0
        self._terms, self._source = likelihood.problem.terms, likelihood.problem.candidates.source
        self._count = min(max(_CELLS // len(loss.weights), _FEWEST_COLUMNS), _MOST_COLUMNS)
        self._is_needed = self._source.n_columns > _with_margin(self._count)

    def first(self) -> list[int]:
        """List the columns to begin with: the best beside the reference model."""
        if not self._is_needed:
            return list(range(self._source.n_columns))
        reference = ChainState(self._likelihood.terms, self._likelihood.best_level)
        return list(self._best([reference], set(), self._count)[0])

    def overlooked(self, known: set[int], states: list[ChainState]) -> dict[int, float]:
        """Find the best columns outside `known`, each with the mean over the `states` of min(odds, 1)."""
        odds: dict[int, float] = defaultdict(float)
        if self._is_needed:
            visits = Counter(states)
            found = self._best(list(visits), known, self._count // 2 // len(states))
            for best, times in zip(found, visits.values(), strict=True):
                for term, log_odds in best.items():
                    odds[term] += exp(min(log_odds, 0.0)) * times / len(states)
        return odds

    def _best(self, states: list[ChainState], known: set[int], count: int) -> list[dict[int, float]]:
        """Give each state's `count` best columns with their log odds. On large data they share one pass."""
        source, depth, excluded = self._source, _with_margin(count), np.array(sorted(known), dtype=np.intp)
        self.n_passes += 1
        moves = [_MoveOdds.of(self._likelihood, self._loss, state) for state in states]
        rough = moves if self._loss.is_diagonal else list(map(self._for_pass, moves, states))
        tasks = [_MoveOddsTask.of(each, self._terms, excluded, depth) for each in rough]
        found = list(
            sharing_passes(source, lambda task: Scores.merged(scan(source, task, task), depth), tasks)
        )
        return [self._rescored(*each, count) for each in zip(moves, tasks, found, strict=True)]

    def _for_pass(self, exact: "_MoveOdds", state: ChainState) -> "_MoveOdds":
        """Keep the exact gradient and effects, but take the columns' overlaps from a diagonal curvature."""
        rough = _MoveOdds.of(self._likelihood, self._loss.diagonal, state)
        vectors = np.concatenate([exact.vectors[: exact.width], rough.vectors[exact.width :]])
        return replace(exact, vectors=vectors, directions=rough.directions)

    def _rescored(
        self, moves: "_MoveOdds", task: "_MoveOddsTask", scores: Scores, count: int
    ) -> dict[int, float]:
        """Score the leaders again in double precision, since sources of columns round differently."""
        terms, loss = self._terms, self._loss
        scores = scores.take(scores.score > -np.inf)
        found = sorted(scores.terms[np.argsort(-scores.score, kind="stable")[: task.depth]].tolist())
        terms.load(found)
        columns = terms.own_columns(found)
        columns = moves.strata.residuals(columns) if moves.strata else columns
        odds = moves.log_odds(
            moves.vectors @ columns.T, loss.squares(columns) / max(loss.weights.mean(), 1e-300)
        )
        odds = (odds + task.penalty_factors.log_odds(np.array(found, dtype=np.intp))).round(8)
        return {found[at]: float(odds[at]) for at in np.argsort(-odds, kind="stable")[:count]}


def _with_margin(count: int) -> int:
    return count + count // 4


@dataclass(frozen=True)
class _MoveOdds:
    """The posterior odds of adding a column to a model, or of swapping it for one of the model's columns.

    By the quadratic loss, a column with the gradient g and the curvature h given the model gains g^2 / 2h.
    Dropping one of the model's columns is a rank-one update: if u is the unit direction which that column
    alone brings, a is the new column's product with u, and b the negative gradient along u, then the gain is
    (ab - g)^2 / 2(h + a^2). So the products with the whole model serve every smaller one.
    """

    vectors: Floats  # the negative gradient at the model's fit; then, weighted, a basis of all its columns
    weights: Floats
    width: int
    directions: Floats  # (model's columns, basis): each u
    effects: Floats  # (model's columns, outputs): each b
    value: float  # the model's loss
    scaled_deviance: ScaledDeviance
    penalty: float  # the complexity penalty of one more term
    strata: StrataProjection | None

    @classmethod
    def of(cls, likelihood: MarginalLikelihood, loss: QuadraticLoss, state: ChainState) -> Self:
        terms, weights, scaled_deviance = likelihood.problem.terms, loss.weights, loss.scaled_deviance
        own = loss.without_fixed(terms.matrix(state.terms)[len(terms.fixed) :])
        eigenvalues, eigenvectors = np.linalg.eigh(loss.weighted(own) @ own.T)
        is_positive = eigenvalues > 1e-12 * likelihood.prior.information
        directions = eigenvectors[:, is_positive] / np.sqrt(eigenvalues[is_positive])
        basis = directions.T @ own
        directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        # The pass sums in single precision, and wants numbers of order 1.
        mean_weight, dispersion = max(weights.mean(), 1e-300), scaled_deviance.dispersion
        fitted = basis @ loss.neg_gradient.T / np.sqrt(dispersion)
        neg_gradient = loss.neg_gradient / np.sqrt(dispersion) - loss.weighted(fitted.T @ basis)
        return cls(
            np.concatenate([neg_gradient, loss.weighted(loss.fixed), loss.weighted(basis)])
            / np.sqrt(mean_weight),
            weights / mean_weight,
            len(neg_gradient),
            np.concatenate([np.zeros((len(directions), len(loss.fixed))), directions], axis=1),
            directions @ fitted,
            loss.value / dispersion - (fitted**2).sum() / 2,
            replace(scaled_deviance, null_value=scaled_deviance.null_value / dispersion, dispersion=1.0),
            likelihood.prior.complexity_penalty(len(state.terms), state.level),
            StrataProjection.of(likelihood.objective.sample, weights / mean_weight),
        )

    def log_odds(self, products: Array, squares: Array) -> Floats:
        """Give the log odds of each column's best move.

        `products` are (vectors, columns), and `squares` the columns' weighted sums of squares. A swap is
        judged against the better of the model with and without the column that it drops.
        """
        neg_gradient, overlaps = products[: self.width], products[self.width :]
        curvature = np.maximum(squares - (overlaps**2).sum(axis=0), CANCELLED * squares) + 1e-30
        deviance = self.scaled_deviance

        def log_ratio(base: float, gain: Array | float) -> Floats:
            return np.asarray(deviance(base) - deviance(base - gain)) / 2

        best = log_ratio(self.value, (neg_gradient**2).sum(axis=0) / (2 * curvature)) - self.penalty
        for direction, effect in zip(self.directions, self.effects, strict=True):
            overlap, own_gain = direction @ overlaps, float(effect @ effect) / 2
            without = self.value + own_gain
            gain = ((neg_gradient + effect[:, None] * overlap) ** 2).sum(axis=0)
            gain /= 2 * (curvature + overlap**2)
            to_beat = max(float(log_ratio(without, own_gain)), self.penalty)
            np.maximum(best, log_ratio(without, gain) - to_beat, out=best)
        return np.where(squares > 0, best, -np.inf)


@dataclass(frozen=True)
class _MoveOddsTask:
    """Finds the `depth` columns with the best `_MoveOdds` in each block of a pass."""

    moves: _MoveOdds
    vectors: Floats  # those of `moves`, on all of the source's rows
    weights: Floats
    may_shift: bool
    excluded: Indices  # sorted
    depth: int
    penalty_factors: PriorOdds
    strata: StrataProjection | None

    @classmethod
    def of(cls, moves: _MoveOdds, terms: Terms, excluded: Indices, depth: int) -> Self:
        vectors, strata = with_strata(moves.vectors, moves.strata, terms.rows, terms.n_design_rows)
        weights = on_all_rows(moves.weights[None], terms.rows, terms.n_design_rows)
        return cls(moves, vectors, weights, terms.centred, excluded, depth, terms.candidates.prior, strata)

    def __call__(self, block: Block) -> Scores:
        products, squares = block.products(self.vectors, self.weights, may_shift=self.may_shift)
        if self.strata:
            products, squares = self.strata.within(block, products, squares)
        columns = np.arange(block.start, block.stop)
        odds = self.moves.log_odds(products.astype(float), squares[0].astype(float))
        odds += self.penalty_factors.log_odds(columns)
        first, last = np.searchsorted(self.excluded, [block.start, block.stop])
        odds[self.excluded[first:last] - block.start] = -np.inf
        return Scores(columns, odds, odds).best(self.depth)
