"""The statsmodels-style model."""

import sys
import warnings
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from types import FrameType
from typing import Any, Literal, Never

import smisis._support.warning_filters  # noqa: F401

# isort: split
from statsmodels.base.model import Model
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from smisis._core.design import Design, design_from_arrays, design_from_formula
from smisis._core.design.formula.scope import namespaces
from smisis._core.families import Family, as_family
from smisis._core.results import ISISResults, ScreenResults
from smisis._core.results.record.averaged import record_of
from smisis._core.search.procedure import first_screen, select
from smisis._core.search.screening import Problem
from smisis._core.search.selection import plan_from_options
from smisis._core.search.selection.options import DEFAULTS
from smisis._support.checks import as_generator, flag, suggestion, whole_number
from smisis._support.former_layout import upgrade_design
from smisis._support.progress import showing_progress
from smisis._support.threads import workers

DATA_OPTIONS = (
    "keep",
    "columns",
    "subset",
    "eval_env",
    "missing",
    "max_missing",
    "transform",
    "offset",
    "exposure",
    "freq_weights",
    "var_weights",
    "strata",
    "groups",
    "latent",
    "smooth",
    "penalty_factor",
    "term_groups",
)
_SEARCH_OPTIONS = DEFAULTS.keys() - {"cov_type", "cov_kwds"}
_HINTS = {
    "iterate": " Call isis to iterate, or sis to screen once.",
    "weights": " Say which kind: freq_weights= or var_weights=.",
    "seed": " The seed is rng=.",
    "random_state": " The seed is rng=.",
}


class ISIS(Model):
    """Iterated sure independence screening, as a statsmodels model.

    Making the model reads and checks the data once; `fit` and `screen` can then be called many times.

    Parameters
    ----------
    endog : array_like
        The response: numbers or labels; two columns of successes and failures for `Binomial`; for `Cox`, time
        and event, or start, stop and event.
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
    groups, latent, smooth, penalty_factor, term_groups, cov_type, cov_kwds : optional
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

    With prior knowledge, a set of columns is one term, and a weight favours a term or holds it back:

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
        transform: Literal["log2", "logcpm", "rank"] | None = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        strata: Any = None,
        groups: Any = None,
        latent: int | Literal["auto"] | None = None,
        smooth: bool | None = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> None:
        # statsmodels' constructor is not called: it would copy the wide matrix and take its rank.
        loss = as_family(family)
        groups, covariance = _dependence(groups, cov_type, cov_kwds)
        with workers(None):
            design = design_from_arrays(
                endog,
                exog,
                keep=keep,
                missing=missing,
                max_missing=max_missing,
                transform=transform,
                intercept=flag("intercept", intercept),
                by_class=loss._takes_many_classes,
                first_screen=partial(first_screen, family=loss),
                survival=not loss._has_intercept,
                offset=offset,
                exposure=exposure,
                freq_weights=freq_weights,
                var_weights=var_weights,
                strata=strata,
                groups=groups,
                latent=latent,
                smooth=smooth,
                penalty_factor=penalty_factor,
                term_groups=term_groups,
            )
        self._adopt(design, loss, exog, _Scope(), covariance)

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
        transform: Literal["log2", "logcpm", "rank"] | None = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        var_weights: Any = None,
        strata: Any = None,
        groups: Any = None,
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
        loss, scope = as_family(family), _Scope()
        groups, covariance = _dependence(groups, cov_type, cov_kwds)
        with workers(None), scope.showing(namespaces(eval_env, _caller()[0])):
            design = design_from_formula(
                formula,
                data,
                keep=keep,
                columns=columns,
                subset=subset,
                missing=missing,
                max_missing=max_missing,
                transform=transform,
                offset=offset,
                exposure=exposure,
                freq_weights=freq_weights,
                var_weights=var_weights,
                strata=strata,
                groups=groups,
                latent=latent,
                smooth=smooth,
                penalty_factor=penalty_factor,
                term_groups=term_groups,
                namespace=scope,
                by_class=loss._takes_many_classes,
                first_screen=partial(first_screen, family=loss),
                absorb_intercept=not loss._has_intercept,
            )
        model = cls.__new__(cls)
        model._adopt(design, loss, None, scope, covariance)
        return model

    def _adopt(
        self, design: Design, family: Family, exog: Any, scope: "_Scope", covariance: dict[str, Any]
    ) -> None:
        self._covariance = covariance
        self._design, self._family, self.exog, self._scope = design, family, exog, scope
        self.formula, self.family = design.formula, family._as_given
        sample = family._sample(design.response, design.rows)
        for note in family._remarks(sample, design.rows):
            design.remark(note)
        self.endog = sample.y
        self.nobs = len(self.endog)
        _warn(design.notes.alerts, ValueWarning)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_covariance" not in state:
            upgrade_design(state["_design"])
        self.__dict__ = {"_covariance": {}} | state

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._design.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the terms that are not kept."""
        return self._design.term_names()

    def _problem(self, **changes: Any) -> Problem:
        with self._scope.showing(namespaces(None, _caller()[0])):
            design = self._design.changed(**changes)
        _warn(
            (alert for alert in design.notes.alerts if alert not in self._design.notes.alerts), ValueWarning
        )
        return Problem.of(design, self._family)

    def fit(
        self,
        *,
        iterate: bool = True,
        keep: Any = None,
        groups: Any = None,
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
        groups, latent, smooth, penalty_factor, term_groups, cov_type, cov_kwds : optional
            As in `smisis.isis`, for this fit, in place of the model's.
        preset, tune, ebic_gamma, cv, penalty, variant, n_splits, d, step, conditioning, deletion, prune
            As in `smisis.isis`.
        relax, hierarchy, max_iter, rng, n_jobs, progress
            Likewise.

        Returns
        -------
        ISISResults
        """
        given = _given(options_of("ISIS.fit", locals()))
        groups, covariance = _dependence(groups, cov_type, cov_kwds)
        given |= covariance if cov_type is not None else {**self._covariance, **covariance}
        plan = plan_from_options(given, iterates=flag("iterate", iterate))
        with workers(n_jobs), showing_progress(progress):
            problem = self._problem(
                keep=keep,
                groups=groups,
                latent=latent,
                smooth=smooth,
                penalty_factor=penalty_factor,
                term_groups=term_groups,
            )
            selection = select(problem, plan, as_generator(rng))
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
            return ScreenResults(
                self._problem(keep=keep, penalty_factor=penalty_factor, term_groups=term_groups), d
            )

    def predict(self, *args: Any, **kwargs: Any) -> None:
        """Not available: which columns a prediction needs is known only to the results of `fit`."""
        raise NotImplementedError("Predict from the results: model.fit().predict(new_rows).")

    def __repr__(self) -> str:
        return (
            f"<ISIS: {self._family._name}, {self.nobs:,} rows, {self._design.n_candidates:,} candidate terms>"
        )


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


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the search that are not at their defaults. `penalty=None` is a choice."""
    given = {name: value for name, value in options.items() if name in _SEARCH_OPTIONS and value is not None}
    penalty = given.pop("penalty", None)
    return given if isinstance(penalty, str) and penalty == "scad" else given | {"penalty": penalty}


def _dependence(groups: Any, cov_type: Any, cov_kwds: Any) -> tuple[Any, dict[str, Any]]:
    """The groups, whichever way they came, and what else was given for the covariance."""
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f'cov_kwds must be a dict such as {{"maxlags": 4}}, not {cov_kwds!r}.')
    keywords = dict(cov_kwds or {})
    if (inner := keywords.pop("groups", None)) is not None:
        if groups is not None:
            raise ValueError('groups= and cov_kwds={"groups": ...} mean the same. Give one of them.')
        groups = inner
    covariance = {"cov_type": cov_type, "cov_kwds": keywords or None}
    return groups, {name: value for name, value in covariance.items() if value is not None}


class _Scope(ChainMap[str, Any]):
    """The caller's variables, but only while a formula is read: a result must not keep them all alive."""

    @contextmanager
    def showing(self, maps: list[Any]) -> Iterator[None]:
        self.maps = maps
        try:
            yield
        finally:
            self.maps = [{}]


def _caller() -> tuple[FrameType, int]:
    """The nearest frame outside smisis, and its stack level as seen from the function that asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "smisis":
        frame, level = frame.f_back, level + 1
    return frame, level


def _warn(sentences: Iterable[str], category: type[Warning]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, category, stacklevel=_caller()[1])
