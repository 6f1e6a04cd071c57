"""Who is recruited in a round: the best on all rows, or those on which parts of the rows agree."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import ceil, log
from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.matrix.sharing import sharing_passes
from smisis._core.search.folds import require_class_sizes, stratified_parts
from smisis._core.search.screening import Baseline, Problem, Ranking, rank
from smisis._core.search.screening.opposites import PairSearch
from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True)
class Request:
    held: tuple[int, ...]
    barred: tuple[int, ...]
    eta: Floats | None  # the current fit, if it is to be held as an offset
    count: int  # the most terms wanted
    set_size: int  # of each part's set, for Var1
    null_quantile: float | None
    thorough: bool  # a single screen gets no second chance, so it spends more on being exact
    reuses_pass: bool  # whether to rank only the last pass's best columns, as that pass brought nothing
    seeks_pairs: bool = False
    is_stalled: bool = False  # the last round found no better model


@dataclass(frozen=True)
class SplitRound:
    rankings: tuple[Ranking, ...]  # each part's set, best first
    intersection: tuple[int, ...]


class Screen(NamedTuple):
    """What a round did on one part of the rows, or on all."""

    problem: Problem
    baseline: Baseline
    ranking: Ranking


@dataclass
class Recruiter(ABC):
    rng: np.random.Generator
    n_splits: int
    parts: list[Indices] = field(default_factory=list)
    split_rounds: list[SplitRound] = field(default_factory=list)
    rankings: list[Ranking] = field(default_factory=list)
    _screens: dict[int, Screen] = field(default_factory=dict)  # the latest, by part
    _pair_searches: dict[int, PairSearch] = field(default_factory=dict)
    _pairs_exhausted: bool = False  # since the best model was found

    def recruit(self, problem: Problem, request: Request) -> list[int]:
        """Best first."""
        singles = self._singles(problem, request)
        pair = self._pair(request) if request.seeks_pairs else ()
        return list(dict.fromkeys([*pair, *singles]))[: max(request.count, len(pair))]

    @abstractmethod
    def _singles(self, problem: Problem, request: Request) -> list[int]:
        """The terms that add most, each by itself."""

    def _pair(self, request: Request) -> tuple[int, ...]:
        """Two columns that matter only together, on every part. Sought once single terms have run out."""
        screens, share = self._screens, 1 / len(self._screens)
        if not request.is_stalled:
            self._pairs_exhausted = False
            problem, baseline, ranking = screens[0]
            bar = log(max(problem.design.n_candidates, 1) / constants.FIRST_LEVEL)
            if ranking.merit(problem, baseline).max(initial=0) > bar:
                return ()
        if self._pairs_exhausted:
            return ()
        first, *others = (
            self._pair_searches[part].find(problem, baseline, (*request.held, *request.barred), share)
            for part, (problem, baseline, _) in screens.items()
        )
        pair = next((pair for pair in first if all(pair in found for found in others)), ())
        self._pairs_exhausted = not pair
        return pair

    def _baseline(self, problem: Problem, request: Request, rows: Indices | None = None) -> Baseline:
        problem = (problem.without_ridge(request.held) if request.thorough else problem).for_utilities
        if request.eta is None:
            return Baseline.refitting(problem, request.held, rough=not request.thorough)
        eta = request.eta if rows is None else request.eta.take(rows, axis=1)
        return Baseline.holding(problem, eta, rough=not request.thorough)

    def _rank(
        self,
        parts: list[tuple[Problem, Baseline]],
        request: Request,
        count: int,
        among: Indices | None = None,
    ) -> list[Ranking]:
        """One for each part of the rows. On large data they share one pass."""

        def of_part(part: int) -> Ranking:
            problem, baseline = parts[part]
            if request.seeks_pairs and part not in self._pair_searches:
                self._pair_searches[part] = PairSearch(problem)
            return rank(
                problem,
                baseline,
                (*request.held, *request.barred),
                count,
                thorough=request.thorough,
                among=among,
                smooth="curves",
                pairs=self._pair_searches.get(part),
                favouring=True,
            )

        rankings = list(sharing_passes(parts[0][0].design.source, of_part, range(len(parts))))
        screens = [Screen(*part, ranking) for part, ranking in zip(parts, rankings, strict=True)]
        self.rankings += rankings
        self._screens = dict(enumerate(screens))
        return [self._beating_permuted(*screen, request) for screen in screens]

    def _beating_permuted(
        self, problem: Problem, baseline: Baseline, ranking: Ranking, request: Request
    ) -> Ranking:
        if request.null_quantile is None:
            return ranking
        place = max(ceil((1 - request.null_quantile) * (problem.design.n_candidates - len(request.held))), 1)
        permuted = rank(
            problem, baseline.permuted(self.rng), request.held, place, smooth="curves", favouring=True
        )
        bar = permuted.merit(problem, baseline).min(initial=np.inf)
        return ranking.head(int((ranking.merit(problem, baseline) > bar).sum()))


class Vanilla(Recruiter):
    def _singles(self, problem: Problem, request: Request) -> list[int]:
        among = self.rankings[-1].reserve if request.reuses_pass else None
        (ranking,) = self._rank([(problem, self._baseline(problem, request))], request, request.count, among)
        return ranking.terms.tolist()


class Splitting(Recruiter):
    """The rows are split once, and every round screens each part alone."""

    _subproblems: list[Problem]

    def _baselines(self, problem: Problem, request: Request) -> list[tuple[Problem, Baseline]]:
        if not self.parts:
            whole, origin = problem.unfolded()
            require_class_sizes(whole.sample, self.n_splits, f"screening in {self.n_splits} parts")
            parts = stratified_parts(whole.sample, self.n_splits, self.rng)
            self.parts = [origin[rows] for rows in parts]
            self._subproblems = [whole.subset(rows) for rows in parts]

        adapted = [part.adapted(request.held) for part in self._subproblems]
        return [
            (part, self._baseline(part, request, rows))
            for part, rows in zip(adapted, self.parts, strict=True)
        ]

    @staticmethod
    def _agreed(problem: Problem, rankings: list[Ranking]) -> list[tuple[int, int, str, int]]:
        """The terms in every ranking: by worst place, then by total of places, then by name."""
        places = [{term: place for place, term in enumerate(each.terms.tolist(), 1)} for each in rankings]
        common = {term: [each[term] for each in places] for term in set.intersection(*map(set, places))}
        return sorted((max(at), sum(at), problem.design.term_name(term), term) for term, at in common.items())


class Var1(Splitting):
    """Section 3.1: each part ranks as many terms as there is room for, and only those in all sets pass."""

    def _singles(self, problem: Problem, request: Request) -> list[int]:
        rankings = self._rank(self._baselines(problem, request), request, request.set_size)
        agreed = [entry[-1] for entry in self._agreed(problem, rankings)]
        self.split_rounds.append(SplitRound(tuple(rankings), tuple(agreed)))
        return agreed[: request.count]


class Var2(Splitting):
    """Section 3.2: the parts' sets grow together until their intersection has the size asked for."""

    def _singles(self, problem: Problem, request: Request) -> list[int]:
        parts = self._baselines(problem, request)
        depth = 8 * request.count
        while True:
            rankings = self._rank(parts, request, depth)
            agreed = self._agreed(problem, rankings)[: request.count]
            if len(agreed) == request.count or all(len(ranking.terms) < depth for ranking in rankings):
                break
            # Sets of size m share about p (m / p) ** parts terms by chance alone.
            p = problem.design.n_candidates
            depth = max(2 * depth, ceil(p * ((request.count - len(agreed)) / p) ** (1 / self.n_splits)))
        size = agreed[-1][0] if len(agreed) == request.count else depth
        recruits = [entry[-1] for entry in agreed]
        self.split_rounds.append(SplitRound(tuple(each.head(size) for each in rankings), tuple(recruits)))
        return recruits
