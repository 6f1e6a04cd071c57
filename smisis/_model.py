"""The statsmodels-style model."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from functools import partial
from numbers import Integral
from types import FrameType
from typing import Any, Literal, Never, Self

import smisis._support.warning_filters  # noqa: F401

# isort: split
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from smisis._core.design import DataOptions, FamilyNeeds
from smisis._core.design.formula.scope import namespaces
from smisis._core.families import Family, as_family, with_strata
from smisis._core.results import ISISResults, ScreenResults
from smisis._core.results.record.fitted import record_of
from smisis._core.results.screen import screened
from smisis._core.search import DEFAULTS, Candidates, Data, first_screen, procedure_from_options
from smisis._inputs import Inputs, Scope
from smisis._support.checks import as_generator, flag, suggestion, whole_number
from smisis._support.progress import showing_progress
from smisis._support.threads import workers
from smisis._support.versioned import Versioned

_RECORDED = tuple(field.name for field in fields(DataOptions) if field.name not in ("knowledge", "notes"))
DATA_OPTIONS = (*_RECORDED, "eval_env")
_CHANGED_BY_FIT = ("keep", "groups", "kinship", "random", "latent", "smooth", "penalty_factor", "term_groups")
_SEARCH_OPTIONS = DEFAULTS.keys() - {"cov_type", "cov_kwds"}
_OWN_ATTRIBUTES = (
    *("endog", "exog", "family", "formula", "nobs"),
    *("_inputs", "_given_family", "_covariance", "_design", "_family", "_scope"),
)
_Scope = Scope  # the pickles of earlier releases name it here
_HINTS = {
    "iterate": " Call isis to iterate, or sis to screen once.",
    "weights": " Say which kind: freq_weights= or var_weights=.",
    "seed": " The seed is rng=.",
    "random_state": " The seed is rng=.",
}


class ISIS(Versioned, Model, stored_as="ISIS"):
    """Iterated sure independence screening, as a statsmodels model.

    Making the model reads and checks the data once; `fit` and `screen` can then be called many times. The
    candidates are read where they lie, so do not overwrite their values while the model is in use.

    Parameters
    ----------
    endog : array_like
        The response: numbers or labels; several columns of numbers for `Gaussian`; two columns of successes
        and failures for `Binomial`; for `Cox`, time and event, or start, stop and event.
    exog : array, DataFrame, sparse matrix or other column source
        The candidates, a column each, without a constant. Nameless columns are ``x1``, ``x2``, ...
    family : family, loss or str, default Gaussian()
        As in `smisis.isis`.
    intercept : bool
        Whether the model has an intercept. A Cox model never has.
    missing : {"raise", "drop", "mean"}
        What to do about missing values; see `smisis.isis`.
    keep, max_missing, transform, offset, exposure, freq_weights, var_weights, strata : optional
        As in `smisis.isis`.
    groups, kinship, random, latent, smooth, penalty_factor, term_groups, cov_type, cov_kwds : optional
        As in `smisis.isis`. They hold for every fit that is not given its own.

    See Also
    --------
    smisis.isis : The same in one call, with every option described.

    Examples
    --------
    >>> import numpy as np
    >>> import smisis
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 1000))
    >>> smisis.ISIS(X[:, 0] - X[:, 4] + rng.normal(size=100) / 2, X).fit().selected
    ['x1', 'x5']

    With prior knowledge, a set of columns is one term, and a penalty factor makes a term more or less likely:

    >>> model = smisis.ISIS(X[:, :3].sum(axis=1) + X[:, 9] + rng.normal(size=100), X)
    >>> model.fit(term_groups={"pathway": ["x1", "x2", "x3"]}).selected
    ['x10', 'pathway']
    >>> model.fit(penalty_factor={"x1": 0.5, "x10": np.inf}).selected
    ['x1', 'x2', 'x3']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        keep: Any = None,
        intercept: bool = True,
        missing: str = "raise",
        max_missing: float | None = None,
        transform: Literal["log2", "logcpm", "clr", "rank"] | None = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        strata: Any = None,
        groups: Any = None,
        kinship: Any = None,
        random: Any = None,
        latent: int | Literal["auto"] | None = None,
        smooth: bool | None = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> None:
        # statsmodels' constructor is not called: it would copy the wide matrix and take its rank.
        options, covariance = _data_options(locals())
        loss = as_family(family)
        with workers(None):
            inputs = Inputs.of_arrays(endog, exog, flag("intercept", intercept), options)
            self._build(inputs, family, loss, covariance, [{}])
        self.exog = exog
        _warn(self._design.notes.alerts, ValueWarning)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        family: Any = None,
        *,
        keep: Any = None,
        columns: Any = None,
        subset: Any = None,
        eval_env: Any = None,
        missing: str = "drop",
        max_missing: float | None = None,
        transform: Literal["log2", "logcpm", "clr", "rank"] | None = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        strata: Any = None,
        groups: Any = None,
        kinship: Any = None,
        random: Any = None,
        latent: int | Literal["auto"] | None = None,
        smooth: bool | None = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> "ISIS":
        """Make the model from a formula and a frame. The arguments are those of `smisis.isis`.

        Returns
        -------
        ISIS
        """
        options, covariance = _data_options(locals())
        loss, visible = as_family(family), namespaces(eval_env, _caller()[0])
        model = cls.__new__(cls)
        with workers(None):
            inputs = Inputs.of_formula(formula, data, options)
            read = model._build(inputs, family, loss, covariance, visible)
        model._inputs = inputs.with_variables(read, data)
        _warn(model._design.notes.alerts, ValueWarning)
        return model

    def _build(
        self, inputs: Inputs, given: Any, family: Family, covariance: dict[str, Any], visible: list[Any]
    ) -> dict[str, Any]:
        """Make the design. Returns the variables that it read from the namespaces in `visible`."""
        # The argument is kept, since the name "negative_binomial" means more than its instance does.
        self._given_family = family if isinstance(given, type) and issubclass(given, Family) else given
        family = family if inputs.options.strata is None else with_strata(family)
        self._inputs, self._family, self._covariance, self._scope = inputs, family, covariance, Scope()
        needs = FamilyNeeds(
            absorb_intercept=not family._has_intercept,
            takes_times=family._takes_times,
            by_class=family._takes_many_classes,
            first_screen=partial(first_screen, family=family),
            form=family._form,
        )
        with self._scope.showing(visible) as read:
            self._design = design = inputs.design(needs, self._scope)
        family = family._suited_to(design.response)
        sample = family._sample(design.response, design.rows)
        if inputs.options.notes is None:
            for note in family._remarks(sample, design.rows):
                design.remark(note)
        self.formula, self.family, self.exog = design.formula, family._as_given, None
        self.endog, self.nobs = sample.y, len(sample.y)
        return read

    def _to_state(self) -> dict[str, Any]:
        return self._inputs.to_state() | {
            "family": self._given_family,
            "covariance": self._covariance,
            "attributes": {name: one for name, one in vars(self).items() if name not in _OWN_ATTRIBUTES},
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        model, family = cls.__new__(cls), state["family"]
        with workers(None):
            inputs = Inputs.from_state(state)
            model._build(inputs, family, as_family(family), state["covariance"], [inputs.namespace()])
        if inputs.formula is None:
            model.exog = state["data"].get("holder", state["data"].get("matrix"))
        model.__dict__.update(state["attributes"])
        return model

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        """Only an earlier release's pickle comes here: it holds the model's design in place of its inputs."""
        from smisis._former.models import model_state

        added = {name: one for name, one in attributes.items() if name not in _OWN_ATTRIBUTES}
        self.__dict__.update(vars(self._from_state(model_state(attributes) | {"attributes": added}, 1)))
        stored = attributes["nobs"], attributes["_design"].n_candidates
        found = self.nobs, Candidates(self._design).n_candidates
        if found != stored:
            text = (
                f"The stored model had {stored[0]:,} rows and {stored[1]:,} candidate terms, but its data "
                f"now give {found[0]:,} and {found[1]:,}. Make the model again from the original data."
            )
            _warn([text], ValueWarning)

    def __copy__(self) -> Self:
        """A copy shares the design, which no fit changes, and so does not read the data again."""
        twin = type(self).__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._design.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the terms that are not kept."""
        return Candidates(self._design).term_names()

    def _data(self, **changes: Any) -> Data:
        """The data to search, with any of the model's options changed for this call."""
        with self._scope.showing(namespaces(None, _caller()[0])):
            design = self._design.changed(**changes)
        _warn(
            (alert for alert in design.notes.alerts if alert not in self._design.notes.alerts), ValueWarning
        )
        return Data.of(design, self._family)

    def fit(
        self,
        *,
        iterate: bool = True,
        keep: Any = None,
        groups: Any = None,
        kinship: Any = None,
        random: Any = None,
        latent: int | Literal["auto"] | None = None,
        smooth: bool | None = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        preset: Literal["paper"] | None = None,
        tune: Any = None,
        ebic_gamma: float | None = None,
        cv: Any = None,
        penalty: Any = "scad",
        relax: bool | None = None,
        variant: Literal["vanilla", "var1", "var2"] | None = None,
        n_splits: int | None = None,
        d: int | None = None,
        step: Any = None,
        conditioning: Literal["refit", "offset"] | None = None,
        deletion: bool | None = None,
        prune: bool | None = None,
        hierarchy: bool | None = None,
        max_iter: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Never,
    ) -> ISISResults:
        """Select terms and fit them.

        Parameters
        ----------
        iterate : bool
            False screens only once, as `smisis.sis` does.
        keep : str or list, optional
            Terms to keep in this fit, beside any that the model keeps.
        groups, kinship, random, latent, smooth, penalty_factor, term_groups, cov_type, cov_kwds : optional
            As in `smisis.isis`, for this fit, in place of the model's.
        preset, tune, ebic_gamma, cv, penalty, variant, n_splits, d, step, conditioning, deletion, prune
            As in `smisis.isis`.
        relax, hierarchy, max_iter, rng, n_jobs, progress
            Likewise.

        Returns
        -------
        ISISResults
        """
        arguments = options_of("ISIS.fit", locals())
        arguments["groups"], covariance = _dependence(groups, cov_type, cov_kwds)
        if cov_type is None:
            covariance = self._covariance | covariance
        procedure = procedure_from_options(
            _search_options(arguments) | covariance, iterates=flag("iterate", iterate)
        )
        with workers(n_jobs), showing_progress(progress):
            data = self._data(**{name: arguments[name] for name in _CHANGED_BY_FIT})
            selection = procedure.select(data, as_generator(rng))
            record = record_of(selection, int(rng) if isinstance(rng, Integral) else None)
        for note in record.alerts:
            _warn([note.text], ConvergenceWarning if note.kind == "convergence" else ValueWarning)
        return ISISResults(record, selection)

    def screen(
        self,
        keep: Any = None,
        d: int | None = None,
        *,
        penalty_factor: Any = None,
        term_groups: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ScreenResults:
        """Rank the terms without selecting any. The arguments are those of `smisis.screen`.

        Returns
        -------
        ScreenResults
        """
        d = None if d is None else whole_number("d", d, 1)
        with workers(n_jobs), showing_progress(progress):
            return screened(self._data(keep=keep, penalty_factor=penalty_factor, term_groups=term_groups), d)

    def predict(self, *args: Any, **kwargs: Any) -> None:
        """Not available: which columns a prediction needs is known only to the results of `fit`."""
        raise NotImplementedError("Predict from the results: model.fit().predict(new_rows).")

    def __repr__(self) -> str:
        n_candidates = Candidates(self._design).n_candidates
        return f"<ISIS: {self._family._name}, {self.nobs:,} rows, {n_candidates:,} candidate terms>"


def options_of(call: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A public call's named arguments, from its `locals()`. Any other is refused before the data are read."""
    options = {name: value for name, value in arguments.items() if name not in ("self", "unknown")}
    for name in arguments["unknown"]:
        if "self" in arguments and name in ("family", *DATA_OPTIONS):
            raise TypeError(
                f"{name}= describes the model, so pass it to ISIS or ISIS.from_formula, not to fit."
            )
        hint = _HINTS.get(name) or suggestion(name, list(options))
        raise TypeError(f"{call} has no option {name!r}.{hint} See help(smisis.{call}).")
    return options


def _data_options(arguments: Mapping[str, Any]) -> tuple[DataOptions, dict[str, Any]]:
    """Among a constructor's arguments, the options of the data and those of the covariance."""
    options = DataOptions(**{name: arguments[name] for name in _RECORDED if name in arguments})
    groups, covariance = _dependence(options.groups, arguments["cov_type"], arguments["cov_kwds"])
    return replace(options, groups=groups), covariance


def _search_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the search that are not at their defaults. `penalty=None` is a choice."""
    given = {name: value for name, value in options.items() if name in _SEARCH_OPTIONS and value is not None}
    penalty = given.pop("penalty", None)
    return given if isinstance(penalty, str) and penalty == "scad" else given | {"penalty": penalty}


def _dependence(groups: Any, cov_type: Any, cov_kwds: Any) -> tuple[Any, dict[str, Any]]:
    """The groups, from `groups` or from `cov_kwds`, and the other options of the covariance."""
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f'cov_kwds must be a dict such as {{"maxlags": 4}}, not {cov_kwds!r}.')
    keywords = dict(cov_kwds or {})
    if (inner := keywords.pop("groups", None)) is not None:
        if groups is not None:
            raise ValueError('groups= and cov_kwds={"groups": ...} mean the same. Give one of them.')
        groups = inner
    covariance = {"cov_type": cov_type, "cov_kwds": keywords or None}
    return groups, {name: value for name, value in covariance.items() if value is not None}


def _caller() -> tuple[FrameType, int]:
    """The nearest frame outside smisis, and its stack level as seen from the function that asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "smisis":
        frame, level = frame.f_back, level + 1
    return frame, level


def _warn(sentences: Iterable[str], category: type[Warning]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, category, stacklevel=_caller()[1])
