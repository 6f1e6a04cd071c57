"""From the shell of a part of the results, or of a follow-up's result, to version 1 of its state.

`ISISResults` needs none of this: every release has pickled it through a versioned state.
"""

from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from scipy import linalg
from statsmodels.base.model import Model

from smisis._core.inference.sampler import SetDraws
from smisis._core.results.record.state import frame_to_state, index_to_state
from smisis._former.columns import column_name, column_values, given_family, kind_of
from smisis._support.arrays import Floats, Indices
from smisis._support.versioned import Versioned

State = dict[str, Any]

_SAMPLE_FIELDS = (
    *("y", "frequency", "var_weights", "offset", "levels", "trials", "event", "strata"),
    *("groups", "in_time_order", "entry"),
)


def _attributes(old: Any, *names: str) -> State:
    """These attributes, by their names without a leading underscore."""
    return {name.lstrip("_"): getattr(old, name) for name in names}


def _screen(old: Any) -> State:
    facts = {"response_lines": old._response, "n_rows": old.nobs, "null_utility": old._base_utility}
    facts |= _attributes(old, "_kept", "_n_dropped", "_n_candidates", "notes")
    return {"ranking": frame_to_state(old.ranking), "facts": facts}


def _table(old: Any) -> State:
    return {"rows": old._body, **_attributes(old, "_aligns", "_header", "title")}


def _text_summary(old: Any) -> State:
    return {"tables": old.tables, "text": old.extra_txt}


def _frame_summary(old: Any) -> State:
    tables = [frame_to_state(table) for table in old.tables]
    return {"tables": tables, "notes": old.extra_txt, **_attributes(old, "settings", "title")}


def _path(old: Any) -> State:
    coefficients = frame_to_state(old.coefficients)
    return {"coefficients": coefficients, **_attributes(old, "lambdas", "criterion", "chosen")}


def _splits(old: Any) -> State:
    facts = old._facts
    return {
        "part_sizes": old._part_sizes,
        "rounds": [(one.sets, one.intersection) for one in old._rounds],
        "rows": None if old._rows is None else [index_to_state(part) for part in old._rows],
        "variant": facts.settings["variant"],
        "d": facts.settings["d"],
        "n_candidates": facts.n_candidates,
        "n_selected": len(facts.selected),
    }


def _prediction(old: Any) -> State:
    is_mean = isinstance(old._transform, partial)
    return {
        "family": given_family(old._transform.args[0]) if is_mean else None,
        "mean": old.predicted_mean,
        "mean_error": old.se_mean,
        "estimator": getattr(old, "_estimator", None),
        "range": getattr(old, "_range", (-np.inf, np.inf)),  # without one, its intervals were not bounded
        **_attributes(old, "_linear", "_linear_error", "_labels"),
        **index_to_state(old.row_labels),
    }


def _refit_method(old: Any) -> State:
    return _attributes(old, "results", "name", "state", "functions")


def _analysis_summary(old: Any) -> State:
    return _attributes(old, "title", "table", "notes")


def _stability(old: Any) -> State:
    return _attributes(old, "frequencies", "threshold", "notes", "_n_pairs", "_n_candidates")


def _split_inference(old: Any) -> State:
    return {
        "coefficients": old._coefficients,
        "has_rivals": getattr(old, "_has_rivals", False),
        **_attributes(old, "pvalues", "frequencies", "notes", "_n_repeats", "_control"),
    }


def _cross_validation(old: Any) -> State:
    details = None
    if getattr(old, "_details", None) is not None:
        held_out, errors, selected, is_grouped = old._details
        details = {
            "held_out": vars(held_out) | {"sample": _attributes(held_out.sample, *_SAMPLE_FIELDS)},
            "n_independent": errors.n_units,
            "selected": selected,
            "is_grouped": is_grouped,
            **_attributes(errors, "n_folds", "gain_errors"),
        }
    return {"details": details, **_attributes(old, "scores", "folds", "predictions", "notes")}


def _posterior(old: Any) -> State:
    design, sampled, draws = old._design, old._sampled, old._sampled.draws
    others = [*(term.name for term in design.built), *(design.groups.names if design.groups else ())]
    n_plain = design.source.n_columns
    name_of = {
        term: column_name(design.source, term) if term < n_plain else others[term - n_plain]
        for members in draws.members
        for term in members
    }
    id_of = {name: term for term, name in name_of.items()}
    n_chains = len(draws.by_chain)
    set_draws = SetDraws.of(
        [[name_of[term] for term in members] for members in draws.members],
        draws.inclusion,
        _correlating(draws),
        draws.entries,
        draws.held,
        draws.n_slots,
        draws.n_sweeps * n_chains,
        draws.chance_of_noise,
    )
    return {
        "draws": set_draws._asdict(),
        "effort": {
            "n_chains": n_chains,
            "n_sweeps": draws.n_sweeps,
            **_attributes(sampled, "n_working", "n_passes"),
        },
        "positions": {
            "places": np.array([id_of[name] + 1.0 for name in old.inclusion.index]),
            "n_terms": n_plain + len(others),
            "chromosomes": [],
            "spans": np.empty((0, 2)),
        },
        "data": {
            "response": design.response.name,
            "n_candidates": design.n_candidates,
            "n_rows": len(design.index),
            "kept": [term.name for term in design.kept],
        },
        **_attributes(old, "inclusion", "disagreement", "notes"),
    }


def _correlating(draws: Any) -> Callable[[Indices, Indices], Floats]:
    """A function that gives the largest canonical correlation between each pair of the sampled variables."""
    terms = draws.terms

    @cache
    def basis(variable: int) -> Floats:
        """Orthonormal under the rows' weights, as (rows, columns), with at least one column."""
        term = draws.members[variable][0]
        if term in terms._loaded:
            values = terms._loaded[term][0]
        else:  # only its curve was sampled
            values = column_values(terms.design.source, term)[None]
            values = values if terms.rows is None else values[:, terms.rows]
        found = linalg.orth(((values - (values @ terms.shares)[:, None]) * np.sqrt(terms.shares)).T, 1e-8)
        return found if found.shape[1] else np.zeros((len(found), 1))

    def correlate(first: Indices, second: Indices) -> Floats:
        if not len(first) or not len(second):
            return np.zeros((len(first), len(second)))
        left, right = ([basis(variable) for variable in side.tolist()] for side in (first, second))
        found = np.array([one[:, 0] for one in left]) @ np.array([one[:, 0] for one in right]).T
        widths = np.outer([one.shape[1] for one in left], [one.shape[1] for one in right])
        for row, column in np.argwhere(widths > 1):
            found[row, column] = np.linalg.norm(left[row].T @ right[column], 2)
        return np.asarray(found.clip(-1, 1))

    return correlate


class FormerSelectedModel(Versioned, Model, stored_as="former.SelectedModel"):
    """The `model` of a result, which release 0.1 pickled without the result: the selected terms' data."""

    def __init__(self, attributes: State) -> None:
        self.__dict__.update(attributes)

    def _to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def _from_state(cls, state: State, version: int) -> Self:
        return cls(state)


def _selected_model(old: Any) -> State:
    record = old._record
    rows = record.rows if kind_of(record) == "StoredRecord" else None
    if kind_of(record) == "FittedRecord":
        rows = SimpleNamespace(exog=record._exog, sample=record._objective.sample)
    state = {"family": given_family(record.family), **_attributes(old, "formula", "k_constant", "data")}
    return state if rows is None else state | {"endog": rows.sample.y, "exog": rows.exog}


# By the name of a former class, today's stored name and the way to its state.
STATES: dict[str, tuple[str, Callable[[Any], State]]] = {
    "_inference.cross_validation.CrossValidation": ("CrossValidation", _cross_validation),
    "_inference.display.Summary": ("AnalysisSummary", _analysis_summary),
    "_inference.posterior.Posterior": ("Posterior", _posterior),
    "_inference.splitting.SplitInference": ("SplitInference", _split_inference),
    "_inference.subsampling.Stability": ("Stability", _stability),
    "_reporting.splits.Splits": ("Splits", _splits),
    "_reporting.tables.Table": ("SummaryTable", _table),
    "_reporting.tables.TextSummary": ("TextSummary", _text_summary),
    "_results.path.PenalizedPath": ("PenalizedPath", _path),
    "_results.penalized_path.PenalizedPath": ("PenalizedPath", _path),
    "_results.prediction.Prediction": ("Prediction", _prediction),
    "_results.refit.Predictor": ("RefitMethod", _refit_method),
    "_results.screen.ScreenResults": ("ScreenResults", _screen),
    "_results.selected_model.SelectedModel": ("former.SelectedModel", _selected_model),
    "_results.splits.Splits": ("Splits", _splits),
    "_results.summary2.FrameSummary": ("FrameSummary", _frame_summary),
    "_results.tables.Table": ("SummaryTable", _table),
    "_results.tables.TextSummary": ("TextSummary", _text_summary),
}
