"""From the user's options, and the defaults of a preset, to a checked plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import log
from typing import Any

from smisis import _constants as constants
from smisis._core.design import Design
from smisis._core.families.sample import Sample
from smisis._core.search.covariance import TEXTBOOK, Covariance
from smisis._core.search.screening import Problem
from smisis._core.search.selection.criteria import AIC, BIC, EBIC, Adaptive, Criterion
from smisis._core.search.selection.recruiting import Recruiter, Vanilla, Var1, Var2
from smisis._core.search.selection.steps import Fill, Fixed, Growing, Permutation, Step
from smisis._core.solvers.penalties import Penalty, as_penalty
from smisis._support.checks import flag, is_number, number_between, one_of, suggestion, whole_number
from smisis._support.notes import Note

_VARIANTS: dict[str, type[Recruiter]] = {"vanilla": Vanilla, "var1": Var1, "var2": Var2}

DEFAULTS: dict[str, Any] = {
    "preset": None,
    "variant": "vanilla",
    "n_splits": 2,
    "penalty": "scad",
    "relax": None,
    "d": None,
    "step": None,
    "tune": "adaptive",
    "ebic_gamma": 1.0,
    "cv": 5,
    "conditioning": "refit",
    "deletion": True,
    "prune": True,
    "hierarchy": False,
    "max_iter": 100,
    "cov_type": None,
    "cov_kwds": None,
}
_OF_THE_ROUNDS = (
    *("iterates", "preset", "variant", "penalty", "asked_d", "asked_step", "holds_offset"),
    *("deletion", "prune", "max_iter", "tests_terms"),
)
_PAPER = {"step": "fill", "tune": "bic"}


@dataclass(frozen=True)
class Plan:
    iterates: bool
    preset: str | None
    # The paper has none of these four.
    keeps_best: bool  # the best round counts, and not the last
    scores_refits: bool  # a criterion takes the loss of a model's refit, and not of its penalized fit
    scales_penalty: bool  # by the loss's curvature
    balances_classes: bool
    variant: type[Recruiter]
    n_splits: int
    penalty: Penalty | None
    asked_d: int | None
    step: Step
    asked_step: Any
    tune: Any  # a criterion's name, "cv", "predict", a lambda, or validation rows
    criterion: Criterion  # ranks the rounds' models, whatever chooses the final lambda
    cv: Any
    holds_offset: bool
    deletion: bool
    prune: bool
    hierarchy: bool
    max_iter: int
    covariance: Covariance
    notes: tuple[Note, ...]
    d: int = 0
    relaxes: bool = False  # the estimates are the unpenalized refit of the chosen terms

    @property
    def null_quantile(self) -> float | None:
        """If not None, recruits must beat this quantile of the gains of permuted columns."""
        return self.asked_step.quantile if isinstance(self.asked_step, Permutation) else None

    @property
    def averages(self) -> bool:
        return isinstance(self.tune, str) and self.tune == "predict"

    @property
    def draws_signature(self) -> bool:
        """Whether tune="cv" may take terms from the averaged model, and not only from the rounds."""
        return self.cross_validates and not self.averages and self.recruits_freely and self.preset is None

    @property
    def has_concave_penalty(self) -> bool:
        return self.penalty is not None and self.penalty._is_concave

    @property
    def cross_validates(self) -> bool:
        return isinstance(self.tune, str) and self.tune in ("cv", "predict")

    @property
    def recruits_freely(self) -> bool:
        """Whether the user asked for iteration, and for no test that a recruit must pass."""
        return self.iterates and self.variant is Vanilla and self.null_quantile is None and self.deletion

    @property
    def tests_terms(self) -> bool:
        """Whether a criterion accepts each term, or one's lambda does; and not the loss on held-out rows."""
        return isinstance(self.tune, float) or (
            isinstance(self.tune, str) and self.tune == self.criterion.name
        )

    @property
    def shrinks_winners(self) -> bool:
        """For the default rule and its penalties, which would leave a lucky coefficient as it is."""
        return self.has_concave_penalty and self.tests_terms and isinstance(self.criterion, Adaptive)

    @property
    def discounts_wild_rows(self) -> bool:
        """Not under cross-validation, whose folds name the rows as given."""
        return self.tests_terms or not isinstance(self.tune, str)

    def searches_like(self, other: "Plan") -> bool:
        """Whether the rounds of both plans are the same on the same problem."""
        is_alike = all(getattr(self, name) == getattr(other, name) for name in _OF_THE_ROUNDS)
        return is_alike and self.criterion.name == other.criterion.name

    def covariance_for(self, sample: Sample) -> Covariance:
        """The paper trusts the family, unless the user says how the data depart from it."""
        is_unsaid = self.covariance == Covariance() and sample.groups is None
        return TEXTBOOK if is_unsaid and self.preset == "paper" else self.covariance

    def sized_for(self, problem: Problem) -> "Plan":
        """With `d` settled for these rows: the paper's n / (c log n), and never a saturated model."""
        n, d = problem.sample.information, self.asked_d
        if d is None:
            # Var1's intersection is far smaller than its sets, and small steps are ended by the criterion:
            # for both, d need only stay out of the way.
            roomy = self.variant is Var1 or (self.iterates and isinstance(self.step, Fixed))
            d = max(int(n / ((1 if roomy else problem.objective.rows_per_term) * log(max(n, 3)))), 2)
        return replace(self, d=min(d, most_terms(problem)))

    @property
    def may_enlarge_d(self) -> bool:
        return self.asked_d is None and isinstance(self.step, Fixed)

    def enlarged_d(self, problem: Problem, d: int) -> int:
        """For a model that has outgrown the default `d`: up to twice that, as far as the rows allow."""
        if not self.may_enlarge_d:
            return d
        most = min(2 * d, most_terms(problem))
        while d < most and can_identify(problem, d + 1):
            d += 1
        return d

    def noting(self, design: Design) -> "Plan":
        """With a note on each option that this design leaves idle."""
        if self.hierarchy and design.has_interactions and design.groups:
            raise ValueError(
                "hierarchy=True keeps an interaction's main effects, which term_groups= may have made parts "
                "of other terms. Use one of the two."
            )
        if not self.hierarchy or design.has_interactions:
            return self
        note = Note("option", "hierarchy= has no effect here: no candidate is an interaction.", alert=True)
        return replace(self, notes=(*self.notes, note))

    def settings(self) -> dict[str, Any]:
        """The options as plain values, for the summary and for storage."""
        step = self.asked_step
        by_name = isinstance(self.tune, str) or is_number(self.tune)
        return {
            "method": "isis" if self.iterates else "sis",
            "preset": self.preset,
            "variant": self.variant.__name__.lower(),
            "n_splits": self.n_splits,
            "penalty": self.penalty and self.penalty._state(),
            "relax": self.relaxes,
            "d": self.d,
            "step": {"name": "permutation", **vars(step)} if isinstance(step, Permutation) else step,
            "tune": self.tune if by_name else "validation",
            "ebic_gamma": getattr(self.criterion, "gamma", None),
            "cv": int(self.cv) if is_number(self.cv) else type(self.cv).__name__,
            "conditioning": "offset" if self.holds_offset else "refit",
            "deletion": self.deletion,
            "prune": self.prune,
            "hierarchy": self.hierarchy,
            "max_iter": self.max_iter,
        }


def most_terms(problem: Problem) -> int:
    """All the candidates, or as many as leave two residual degrees of freedom."""
    spare = int(problem.sample.count) - problem.terms.df(()) - 2
    return max(min(problem.design.n_candidates, spare), 1)


def can_identify(problem: Problem, k: int) -> bool:
    """Whether n >= 2k and n >= 2k log(p / k) (Donoho and Tanner 2009). Otherwise some k terms fit noise."""
    return 2 * k * max(log(max(problem.design.n_candidates, 1) / k), 1) <= problem.sample.information


def plan_from_options(given: dict[str, Any], *, iterates: bool) -> Plan:
    for name in given.keys() - DEFAULTS.keys():
        raise TypeError(
            f"There is no option {name!r}.{suggestion(name, list(DEFAULTS))} See help(smisis.isis)."
        )
    given = {name: value for name, value in given.items() if value is not None or name == "penalty"}
    as_published = "preset" in given and bool(one_of("preset", given["preset"], ("paper",), "None"))
    options = DEFAULTS | ({} if iterates else {"prune": False}) | (_PAPER if as_published else {})
    if as_published and given.get("deletion") is False:
        options["conditioning"] = "offset"  # Fan and Lv (2008) screen the residuals
    options |= given

    tune, step = _tune(options["tune"]), _step(options["step"])
    if "cv" in given and not (isinstance(tune, str) and tune in ("cv", "predict")):
        raise ValueError(
            'cv= sets the folds of tune="cv" or "predict", which was not asked for. Pass both, or neither.'
        )
    if isinstance(tune, str) and tune == "predict" and options["hierarchy"]:
        raise ValueError(
            'tune="predict" shrinks terms and keeps no hierarchy. Leave it off, or use tune="cv".'
        )
    gamma = number_between("ebic_gamma", options["ebic_gamma"], 0, float("inf"), closed=True)
    criteria = {criterion.name: criterion for criterion in (Adaptive(), EBIC(gamma), BIC(), AIC())}
    fallback = criteria["bic" if as_published else "adaptive"]
    plan = Plan(
        iterates=iterates,
        preset="paper" if as_published else None,
        keeps_best=not as_published,
        scores_refits=not as_published,
        scales_penalty=not as_published,
        balances_classes=not as_published,
        variant=_VARIANTS[one_of("variant", options["variant"], tuple(_VARIANTS))],
        n_splits=whole_number("n_splits", options["n_splits"], 2),
        penalty=as_penalty(options["penalty"]),
        asked_d=None if options["d"] is None else whole_number("d", options["d"], 1),
        step=_step_sizes(step, iterates=iterates, as_published=as_published),
        asked_step=step,
        tune=tune,
        criterion=criteria.get(tune, fallback) if isinstance(tune, str) else fallback,
        cv=list(options["cv"]) if isinstance(options["cv"], Iterator) else options["cv"],  # read many times
        holds_offset=one_of("conditioning", options["conditioning"], ("refit", "offset")) == "offset",
        deletion=flag("deletion", options["deletion"]),
        prune=flag("prune", options["prune"]),
        hierarchy=flag("hierarchy", options["hierarchy"]),
        max_iter=whole_number("max_iter", options["max_iter"], 1),
        covariance=Covariance.from_options(options["cov_type"], given.get("cov_kwds")),
        notes=tuple(_without_effect(given, options, iterates=iterates)),
    )
    return replace(plan, relaxes=_relaxes(plan, options["relax"]))


def _relaxes(plan: Plan, relax: Any) -> bool:
    """By default, where the penalty aims at the unpenalized fit and held-out rows did not ask for less."""
    asked = None if relax is None else flag("relax", relax)
    if plan.averages or plan.penalty is None:
        return not plan.averages
    return plan.has_concave_penalty and plan.tests_terms and plan.preset is None if asked is None else asked


def _without_effect(given: dict[str, Any], options: dict[str, Any], *, iterates: bool) -> Iterator[Note]:
    penalty, tune = as_penalty(options["penalty"]), options["tune"]
    idle = {
        "prune": penalty is not None
        and not penalty._is_concave
        and "this penalty has one path from either end",
        "relax": 'tune="predict" averages ridge fits, and has no refit'
        if isinstance(tune, str) and tune.lower() == "predict"
        else penalty is None and "without a penalty nothing is shrunk",
        "ebic_gamma": not (isinstance(tune, str) and tune.lower() == "ebic") and 'it belongs to tune="ebic"',
        "n_splits": options["variant"].lower() == "vanilla"
        and 'only variant="var1" and "var2" split the rows',
        "step": not iterates
        and not isinstance(_step(options["step"]), Permutation)
        and "one screen recruits all d terms at once",
        **dict.fromkeys(
            ("conditioning", "deletion", "max_iter"), not iterates and "one screen has no later rounds"
        ),
    }
    for name in (name for name, reason in idle.items() if reason and name in given):
        yield Note("option", f"{name}= has no effect here: {idle[name]}.", alert=True)


def _tune(tune: Any) -> Any:
    if is_number(tune):
        return number_between("A fixed lambda in tune", tune, 0, float("inf"), closed=True)
    if isinstance(tune, dict | tuple) or hasattr(tune, "columns"):
        return tune
    return one_of(
        "tune",
        tune,
        ("adaptive", "ebic", "bic", "aic", "cv", "predict"),
        "a lambda, or a validation DataFrame",
    )


def _step(step: Any) -> Any:
    if step is None or isinstance(step, Permutation):
        return step
    if is_number(step):
        return whole_number("step", step, 1)
    named = one_of("step", step, ("fill", "permutation"), "a whole number, or smisis.Permutation(...)")
    return named if named == "fill" else Permutation()


def _step_sizes(step: Any, *, iterates: bool, as_published: bool) -> Step:
    if isinstance(step, Permutation) and step.cap:
        return Fixed(step.cap)
    if not iterates:
        return Fill(first_share=1)
    if isinstance(step, int):
        return Fixed(step)
    return Fill() if step == "fill" or as_published else Growing(constants.STEP)
