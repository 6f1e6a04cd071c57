"""The analyses that follow a fit, gathered for the report and the command."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.inference.cross_validation import CrossValidation
from smisis._core.inference.posterior import Posterior
from smisis._core.inference.sampler import N_CHAINS
from smisis._core.inference.splitting import CONTROLS, SplitInference
from smisis._core.inference.subsampling import Stability
from smisis._core.results.record.record import Facts
from smisis._core.results.report import Accuracy, Exhibit, Kind, Material, Sureness, Tests

Analysis = CrossValidation | Posterior | SplitInference | Stability

ASSESSED: tuple[Kind, ...] = ("cross_validate", "posterior", "split_inference")
_KINDS: dict[type, Kind] = {
    CrossValidation: "cross_validate",
    Posterior: "posterior",
    SplitInference: "split_inference",
    Stability: "stability",
}


@dataclass
class Assessment:
    analyses: list[Analysis] = field(default_factory=list)
    failures: dict[Kind, str] = field(default_factory=dict)

    @classmethod
    def of(cls, include: Any) -> "Assessment":
        analyses = list(include) if isinstance(include, list | tuple) else [include]
        for each in analyses:
            if type(each) not in _KINDS:
                raise TypeError(
                    "include takes what cross_validate(), posterior(), split_inference() and stability() "
                    f"return, as in include=[results.stability()], not a {type(each).__name__}."
                )
        return cls(analyses)

    def first(self, kind: Kind) -> Any:
        return next((each for each in self.analyses if _KINDS[type(each)] == kind), None)

    def added_to(self, material: Material) -> Material:
        """The first of each kind answers the report's questions, and any others are shown as they are."""
        accuracy = sureness = tests = None
        others, cautions = [], []
        for each in self.analyses:
            exhibit = _exhibit(each)
            if not _could_be_of(each, material.record.facts):
                cautions.append(f"The result of {exhibit.kind}() on this page comes from another fit.")
                warnings.warn(f"{cautions[-1]} Include this fit's own.", ValueWarning, stacklevel=4)
                others.append(exhibit)
            elif isinstance(each, CrossValidation) and each._details and not accuracy:
                folds = each.folds["selected"].tolist()
                accuracy = Accuracy(exhibit, each._figures(), each._details.held_out, folds, each.notes)
            elif isinstance(each, Posterior) and not sureness:
                sureness = Sureness(exhibit, each.inclusion, each._sets(0.95))
            elif isinstance(each, SplitInference) and not tests:
                tests = Tests(exhibit, each.pvalues, each.conf_int(), CONTROLS[each._control], each.notes)
            else:
                others.append(exhibit)
        return replace(
            material,
            accuracy=accuracy,
            sureness=sureness,
            tests=tests,
            others=others,
            failures=self.failures,
            cautions=cautions,
        )


def _could_be_of(analysis: Analysis, facts: Facts) -> bool:
    if isinstance(analysis, CrossValidation):
        details = analysis._details
        return details is None or (details.held_out.response, details.selected) == (
            facts.response,
            facts.selected,
        )
    if isinstance(analysis, Posterior):
        design = analysis._design
        own = (
            design.response.name,
            design.n_candidates,
            len(design.index),
            [term.name for term in design.kept],
        )
        return own == (facts.response, facts.n_candidates, facts.n_rows, facts.kept)
    return set(facts.selected) <= set(analysis.frequencies.index)


def _exhibit(analysis: Analysis) -> Exhibit:
    summary = analysis.summary()
    can_draw = not isinstance(analysis, CrossValidation) or analysis._details
    draw = analysis.plot if can_draw else None
    return Exhibit(_KINDS[type(analysis)], summary.title, *summary._shown(), draw, _method(analysis))


def _method(analysis: Analysis) -> str:
    if isinstance(analysis, CrossValidation):
        grouped = ", which kept groups of rows whole" * bool(
            analysis._details and analysis._details.is_grouped
        )
        return (
            f"Prediction was assessed by cross-validation over {len(analysis.folds)} folds{grouped}, with "
            "the screening, tuning and fitting redone in each."
        )
    if isinstance(analysis, Posterior):
        return (
            "Inclusion probabilities and credible sets (as defined by Wang, Sarkar, Carbonetto and Stephens "
            f"2020) came from {N_CHAINS} Gibbs samplers over sparse models, each of "
            f"{analysis._sampled.draws.n_sweeps} sweeps."
        )
    if isinstance(analysis, SplitInference):
        return (
            f"P-values that control the {CONTROLS[analysis._control]} came from {analysis._n_repeats} random "
            "splits of the rows, with selection on one half and tests on the other (Meinshausen, Meier and "
            "Bühlmann 2009)."
            + " Each test was adjusted for the correlated column that could best replace the term."
            * analysis._has_rivals
        )
    return (
        f"Stability was assessed on {analysis._n_pairs} complementary pairs of halves of the rows, with a "
        f"threshold of {analysis.threshold:g} (Shah and Samworth 2013)."
    )
