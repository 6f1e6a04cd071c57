"""The parts that a search is made of, and its state as the rounds go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import log
from typing import ClassVar, NamedTuple

from smisis._core.search.problem import Problem
from smisis._core.search.ranking import Ranking
from smisis._core.search.rounds.path import Path, PathModel, PathRule, WorkingSet
from smisis._core.search.rounds.recruiting import Recruiter, Vanilla
from smisis._core.search.rounds.steps import Step
from smisis._support.arrays import Floats


@dataclass(frozen=True)
class Round:
    """One line of the history."""

    recruited: tuple[int, ...]
    deleted: tuple[int, ...]
    terms: tuple[int, ...]  # carried into the next round
    lam: float
    criterion: float  # of the round's best model


class Start(NamedTuple):
    """What a round begins with."""

    current: tuple[int, ...]
    excluded: tuple[int, ...] = ()  # may not be recruited
    offset: Floats | None = None  # the fit of `current`, if the screen is to hold it fixed
    recruits: bool = True  # if not, the path is fitted to `current` alone


class Schedule:
    """Says which round's model is the answer, and when the rounds end. By default the last round counts."""

    iterates: ClassVar[bool] = True
    keeps_best: ClassVar[bool] = False

    def improves(self, search: "Search", round_best: PathModel) -> bool:
        """Whether the round's best model takes the place of the search's."""
        return True

    def observe(self, search: "Search", terms: tuple[int, ...]) -> None:
        """Take note of the terms that the round would carry on if it had room."""

    def reason_to_stop(self, search: "Search", carried: tuple[int, ...]) -> str:
        """Why no further round should start from the terms `carried`, or "" if one should."""
        if len(carried) >= search.d:
            return f"the model reached d = {search.d} terms"
        if carried == search.starts[-1].current:
            return "the model did not change"
        if any(carried == start.current for start in search.starts):
            return "the rounds began to cycle"
        return ""

    def restart(self, search: "Search") -> Start | None:
        """Another start, once the rounds have stopped."""
        return None

    def finish(self, search: "Search") -> None:
        """Called after the last round."""


@dataclass(frozen=True)
class Method:
    """A variant of (I)SIS, as a choice of parts. Equal methods give the same rounds on the same data."""

    schedule: Schedule
    variant: type[Recruiter]
    n_splits: int = field(compare=False)  # only a variant that splits the rows reads it
    null_quantile: float | None
    step: Step
    path: PathRule
    d: int | None  # the most terms in a working set; None leaves it to `initial_d`
    holds_offset: bool  # the screen holds the current fit fixed
    deletion: bool
    max_iter: int

    @property
    def recruits_freely(self) -> bool:
        """Whether it iterates and deletes, and a recruit need pass no test."""
        return (
            self.schedule.iterates
            and self.variant is Vanilla
            and self.null_quantile is None
            and self.deletion
        )

    @property
    def may_enlarge_d(self) -> bool:
        return self.d is None and self.step.is_small

    def initial_d(self, problem: Problem) -> int:
        """The user's d, or the paper's n / (c log n) with c by family; and never a saturated model."""
        n, d = problem.sample.information, self.d
        if d is None:
            is_roomy = self.variant.is_sparing or (self.schedule.iterates and self.step.is_small)
            c = 1 if is_roomy else problem.geometry.rows_per_term
            d = max(int(n / (c * log(max(n, 3)))), 2)
        return min(d, most_terms(problem))


@dataclass
class Search:
    """Where the rounds have led."""

    method: Method
    problem: Problem  # adapted to `best`
    recruiter: Recruiter
    d: int  # it grows if it was the default and the model outgrew it
    best: tuple[int, ...] = ()
    fitted: WorkingSet = WorkingSet(())  # the working set of the round that found `best`
    working: WorkingSet = WorkingSet(())  # the same, less the terms that the robust tests rejected
    idle_rounds: int = 0  # those since then, which have found no better model
    promising: tuple[int, ...] = ()  # the larger model that has gained most beyond chance
    promising_round: int = 0  # the round that found it
    is_progressing: bool = False  # the working set gains more than chance, so idle rounds do not count
    rejected: dict[int, None] = field(default_factory=dict)  # by the robust tests, in any round
    starts: list[Start] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    stop_reason: str = ""
    hit_cap: bool = False  # max_iter ended the rounds
    has_tried_all: bool = False  # the round with all the candidates has been considered
    lacks_room_for_all: bool = False  # `d` ruled out that round
    lacks_room: bool = False  # `d` held back a model that gained more than chance

    @cached_property
    def rule(self) -> PathRule:
        return self.method.path

    @cached_property
    def schedule(self) -> Schedule:
        return self.method.schedule

    @property
    def rankings(self) -> list[Ranking]:
        """The ranking of every screen so far."""
        return self.recruiter.rankings

    @property
    def recruited(self) -> list[int]:
        return sorted({term for each in self.rounds for term in each.recruited})

    @property
    def best_score(self) -> float:
        return self.rule.criterion.score(self.problem, self.best)

    def final_path(self, working: WorkingSet, shrinkage: float = 0.0) -> Path:
        return Path.final(self.problem, working, self.rule, shrinkage)

    def best_with(self, newcomers: Sequence[int]) -> WorkingSet:
        """The best model, and those of the newcomers that add to it."""
        return WorkingSet(self.best).plus(self.problem.terms.not_redundant(self.best, newcomers))


def most_terms(problem: Problem) -> int:
    """The number of candidates, or of as many terms as leave two residual degrees of freedom."""
    spare = int(problem.sample.count) - problem.terms.df(()) - 2
    return max(min(problem.n_candidates, spare), 1)


def can_identify(problem: Problem, k: int) -> bool:
    """Whether n >= 2k and n >= 2k log(p / k) (Donoho and Tanner 2009). Otherwise some k terms fit noise."""
    return 2 * k * max(log(max(problem.n_candidates, 1) / k), 1) <= problem.sample.information
