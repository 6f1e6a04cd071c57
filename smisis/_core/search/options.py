"""Turn the user's options, and the choices of a preset, into the parts of a procedure."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smisis import _constants as constants
from smisis._core.design import Design
from smisis._core.families import Family
from smisis._core.search.data import Data
from smisis._core.search.problem import Problem
from smisis._core.search.procedure import Procedure, Selection
from smisis._core.search.ranking import baseline_of
from smisis._core.search.rounds.criteria import AIC, BIC, EBIC, Adaptive
from smisis._core.search.rounds.path import PathRule
from smisis._core.search.rounds.recruiting import Recruiter, Vanilla, Var1, Var2
from smisis._core.search.rounds.schedules import BestRound, OneScreen, UntilStable
from smisis._core.search.rounds.search import Method, Schedule
from smisis._core.search.rounds.steps import Fill, Fixed, Growing, Permutation, Step
from smisis._core.search.screening.scores import ScoreTask
from smisis._core.search.tuning.averaging import ModelAverage
from smisis._core.search.tuning.by_criterion import ByCriterion, FixedLambda
from smisis._core.search.tuning.held_out import CrossValidatedLambda, ValidationRows
from smisis._core.search.tuning.signature import Signature
from smisis._core.search.tuning.tuner import Finishing, Tuner
from smisis._core.search.variance.models import ModelBased, Pretested, VarianceModel
from smisis._core.search.variance.options import CovarianceOptions
from smisis._core.solvers.penalties import as_penalty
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

_CRITERIA = ("adaptive", "ebic", "bic", "aic")
_WITH_FOLDS = ("cv", "predict")


@dataclass(frozen=True)
class Preset:
    """A preset is a choice of parts, and of defaults for the other options."""

    defaults: dict[str, Any]
    without_deletion: dict[str, Any]  # more of them, for deletion=False
    schedule: Schedule  # when it iterates
    step: Step | None  # where step= names no size; None is the small, growing one
    criterion: str  # for the rounds, where tune= names none
    scales_penalty: bool  # this and the next two go to `PathRule`
    scores_refits: bool
    balances_classes: bool
    relaxes: bool  # this and the next go to `Finishing`
    clips: bool
    draws_signature: bool  # tune="cv" may take terms from the averaged model
    variance: VarianceModel  # where nothing is said of the rows


_PRESETS = {
    None: Preset(
        defaults={},
        without_deletion={},
        schedule=BestRound(),
        step=None,
        criterion="adaptive",
        scales_penalty=True,
        scores_refits=True,
        balances_classes=True,
        relaxes=True,
        clips=True,
        draws_signature=True,
        variance=Pretested(),
    ),
    "paper": Preset(
        defaults={"step": "fill", "tune": "bic"},
        without_deletion={"conditioning": "offset"},  # Fan and Lv (2008) screen the residuals
        schedule=UntilStable(),
        step=Fill(),
        criterion="bic",
        scales_penalty=False,
        scores_refits=False,
        balances_classes=False,
        relaxes=False,
        clips=False,
        draws_signature=False,
        variance=ModelBased('preset="paper"'),
    ),
}


def procedure_from_options(given: Mapping[str, Any], *, iterates: bool) -> Procedure:
    """Check the options of the search, and choose the parts that they name. None stands for a default."""
    if unknown := sorted(given.keys() - DEFAULTS.keys()):
        hint = suggestion(unknown[0], list(DEFAULTS))
        raise TypeError(f"There is no option {unknown[0]!r}.{hint} See help(smisis.isis).")
    given = {name: value for name, value in given.items() if value is not None or name == "penalty"}
    preset_name = one_of("preset", given["preset"], ("paper",), "None") if "preset" in given else None
    preset = _PRESETS[preset_name]
    options = DEFAULTS | preset.defaults
    if not iterates:
        options["prune"] = False
    if given.get("deletion") is False:
        options |= preset.without_deletion
    options = _checked(options | given | {"preset": preset_name})
    if "cv" in given and _name(options["tune"]) not in _WITH_FOLDS:
        raise ValueError(
            'cv= sets the folds of tune="cv" or "predict", which was not asked for. Pass both, or neither.'
        )

    method = _method(options, preset, iterates=iterates)
    draws_signature = preset.draws_signature and method.recruits_freely
    tuner = _tuner(options["tune"], options["cv"], draws_signature=draws_signature)
    if preset.scales_penalty:
        rule = replace(method.path, scaling="with units" if tuner.tests_terms else "always")
        method = replace(method, path=rule)
    if options["hierarchy"] and tuner.why_no_hierarchy:
        raise ValueError(tuner.why_no_hierarchy)
    relaxes = _relaxes(options["relax"], preset, tuner, method.path)
    finishing = Finishing(options["hierarchy"], relaxes, preset.clips)
    return Procedure(
        method,
        tuner,
        finishing,
        CovarianceOptions.checked(options["cov_type"], options["cov_kwds"], preset.variance),
        _settings(options, method, tuner, finishing),
        tuple(_without_effect(given.keys(), options, method, tuner)),
    )


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Check each option, and give it its one spelling."""
    d, relax, cv = options["d"], options["relax"], options["cv"]
    return options | {
        "tune": _tune(options["tune"]),
        "step": _step(options["step"]),
        "ebic_gamma": number_between("ebic_gamma", options["ebic_gamma"], 0, float("inf"), closed=True),
        "variant": one_of("variant", options["variant"], tuple(_VARIANTS)),
        "n_splits": whole_number("n_splits", options["n_splits"], 2),
        "penalty": as_penalty(options["penalty"]),
        "d": None if d is None else whole_number("d", d, 1),
        "cv": list(cv) if isinstance(cv, Iterator) else cv,  # it is read many times
        "conditioning": one_of("conditioning", options["conditioning"], ("refit", "offset")),
        **{name: flag(name, options[name]) for name in ("deletion", "prune", "hierarchy")},
        "max_iter": whole_number("max_iter", options["max_iter"], 1),
        "relax": None if relax is None else flag("relax", relax),
    }


def _tune(tune: Any) -> Any:
    if is_number(tune):
        return number_between("A fixed lambda in tune", tune, 0, float("inf"), closed=True)
    if isinstance(tune, dict | tuple) or hasattr(tune, "columns"):
        return tune
    return one_of("tune", tune, (*_CRITERIA, *_WITH_FOLDS), "a lambda, or a validation DataFrame")


def _step(step: Any) -> Any:
    if step is None or isinstance(step, Permutation):
        return step
    if is_number(step):
        return whole_number("step", step, 1)
    named = one_of("step", step, ("fill", "permutation"), "a whole number, or smisis.Permutation(...)")
    return named if named == "fill" else Permutation()


def _name(tune: Any) -> str | None:
    return tune if isinstance(tune, str) else None


def _method(options: dict[str, Any], preset: Preset, *, iterates: bool) -> Method:
    """Choose the parts of the rounds."""
    tune, step = options["tune"], options["step"]
    criteria = {each.name: each for each in (Adaptive(), EBIC(options["ebic_gamma"]), BIC(), AIC())}
    return Method(
        schedule=preset.schedule if iterates else OneScreen(),
        variant=_VARIANTS[options["variant"]],
        n_splits=options["n_splits"],
        null_quantile=step.quantile if isinstance(step, Permutation) else None,
        step=_step_sizes(step, preset, iterates=iterates),
        path=PathRule(
            penalty=options["penalty"],
            criterion=criteria.get(_name(tune) or "", criteria[preset.criterion]),
            prune=options["prune"],
            scaling="never",
            scores_refits=preset.scores_refits,
            balances_classes=preset.balances_classes,
            reaches_zero=is_number(tune) and tune == 0,
        ),
        d=options["d"],
        holds_offset=options["conditioning"] == "offset",
        deletion=options["deletion"],
        max_iter=options["max_iter"],
    )


def _step_sizes(step: Any, preset: Preset, *, iterates: bool) -> Step:
    """Choose the rule for how many terms a round recruits."""
    if isinstance(step, Permutation) and step.cap:
        return Fixed(step.cap)
    if not iterates:
        return Fill(first_share=1)
    if isinstance(step, int):
        return Fixed(step)
    return Fill() if step == "fill" else preset.step or Growing(constants.STEP)


def _tuner(tune: Any, cv: Any, *, draws_signature: bool) -> Tuner:
    """Choose the tuner that `tune` names."""
    if is_number(tune):
        return FixedLambda(tune)
    if not isinstance(tune, str):
        return ValidationRows(tune)
    if tune == "predict":
        return ModelAverage(cv)
    if tune == "cv":
        return Signature(cv) if draws_signature else CrossValidatedLambda(cv)
    return ByCriterion(tune)


def _relaxes(asked: bool | None, preset: Preset, tuner: Tuner, rule: PathRule) -> bool:
    """Decide whether to report the unpenalized refit of the selected terms.

    By default it is reported where the penalty is concave, and so aims at that fit, unless held-out rows
    chose the amount of shrinkage.
    """
    if tuner.why_no_refit:
        return False
    if rule.penalty is None:
        return True
    if asked is not None:
        return asked
    return preset.relaxes and rule.is_concave and tuner.tests_terms


def _settings(options: dict[str, Any], method: Method, tuner: Tuner, finishing: Finishing) -> dict[str, Any]:
    """List the options under the keys of the stored format. `d` is filled in after the search."""
    step, cv, penalty = options["step"], options["cv"], options["penalty"]
    return {
        "method": "isis" if method.schedule.iterates else "sis",
        **{name: options[name] for name in ("preset", "variant", "n_splits")},
        "penalty": penalty and penalty._state(),
        "relax": finishing.relaxes,
        "d": None,
        "step": {"name": "permutation", **vars(step)} if isinstance(step, Permutation) else step,
        "tune": tuner.setting,
        "ebic_gamma": options["ebic_gamma"] if tuner.setting == "ebic" else None,
        "cv": int(cv) if is_number(cv) else type(cv).__name__,
        **{name: options[name] for name in ("conditioning", "deletion", "prune", "hierarchy", "max_iter")},
    }


def _without_effect(
    given: Collection[str], options: dict[str, Any], method: Method, tuner: Tuner
) -> Iterator[Note]:
    """Warn of each option that was given, but that has no effect beside the others."""
    rule, reasons = method.path, {}
    if rule.penalty is not None and not rule.is_concave:
        reasons["prune"] = "this penalty has one path from either end"
    if tuner.why_no_refit or rule.penalty is None:
        reasons["relax"] = tuner.why_no_refit or "without a penalty nothing is shrunk"
    if tuner.setting != "ebic":
        reasons["ebic_gamma"] = 'it belongs to tune="ebic"'
    if method.variant is Vanilla:
        reasons["n_splits"] = 'only variant="var1" and "var2" split the rows'
    if not method.schedule.iterates:
        if not isinstance(options["step"], Permutation):
            reasons["step"] = "one screen recruits all d terms at once"
        reasons |= dict.fromkeys(("conditioning", "deletion", "max_iter"), "one screen has no later rounds")
    for name, reason in reasons.items():
        if name in given:
            yield Note("option", f"{name}= has no effect here: {reason}.", alert=True)


def by_default_rule(selection: Selection) -> Selection:
    """Return the default fit to the same data, for what must not depend on the penalty or the tuner."""
    default = procedure_from_options({}, iterates=True)
    if selection.procedure.method == default.method:
        return selection
    if not selection.default_fit:
        default = replace(default, covariance=selection.procedure.covariance)
        rng = np.random.default_rng(0)  # the default procedure draws nothing
        selection.default_fit.append(default.select(selection.data, rng))
    return selection.default_fit[0]


def first_screen(design: Design, family: Family) -> ScoreTask:
    """Set up the first pass of a default fit, which needs only the response and the kept terms."""
    data = Data.of(design, family)
    default = procedure_from_options({}, iterates=True)
    data = data.under(default.covariance.model_for(data.sample))
    problem = Problem(data.reweighted()).adapted(()).for_screening
    return ScoreTask.of(baseline_of(problem, (), rough=True), design.source.n_rows, 0)
