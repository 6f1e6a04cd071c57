"""What statsmodels' tools expect of results: a `model`, and attributes that have no meaning here."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Never

import pandas as pd
from statsmodels.base.model import Model

from smisis._core.results.record.record import Record, family_of, rows_of
from smisis._support.arrays import Floats


class SelectedModel(Model):
    """The model of the kept and selected terms. statsmodels' tools expect its columns to match `params`."""

    def __init__(self, record: Record, results_of: Callable[[Record], Any]) -> None:
        self._record, self._results_of = record, results_of
        facts, names, outputs = record.facts, list(record.recipe.column_names), record.estimates.outputs
        self.formula = facts.formula
        self.k_constant = int(record.recipe.intercept)
        cov_names = (
            pd.MultiIndex.from_product([outputs, names], names=[facts.response, None]) if outputs else names
        )
        self.data = SimpleNamespace(
            xnames=names, ynames=facts.response, param_names=names, cov_names=cov_names
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle by way of the results, whose stored form is versioned and leaves out the wide matrix."""
        return getattr, (self._results_of(self._record), "model")

    @property
    def family(self) -> Any:
        return family_of(self._record)._as_given

    @property
    def endog(self) -> Floats:
        return rows_of(self._record, "model.endog").sample.y.copy()

    @property
    def exog(self) -> Floats:
        return rows_of(self._record, "model.exog").exog.copy()

    def fit(self) -> None:
        refit = "" if self._record.mixed else "results.refit for their unpenalized fit, or "
        raise NotImplementedError(
            f"This model only describes the selected terms. Use {refit}smisis.ISIS(...).fit() to "
            "select again."
        )


# The attributes of statsmodels' results that a selected model lacks.
_REASONS = {
    "score_test": (
        "it needs the maximum of the likelihood, which penalized coefficients need not be. Use "
        "refit.score_test, or smisis.screen(..., keep=results.selected) to rank further terms"
    ),
    "fit_history fit_options iterations mle_retvals mle_settings": (
        "the fit is a search over many models, and not one run of an optimizer. See history, converged and "
        "stop_reason"
    ),
    "initialize": "its estimates cannot be replaced. Fit again",
    "set_null_options": "the null model is always the intercept and any offset. See llnull",
    "im_ratio": (
        "it needs the maximum of the likelihood, which penalized coefficients need not be. diagnostics() "
        "checks the family against the data"
    ),
    "covariance_type": "it goes by the name that the other models give it. Use cov_type",
    "groups": "the labels of the groups are not kept. cov_kwds has their number",
    "get_robustcov_results HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3": (
        'the covariance also decides which terms are selected. Fit again with cov_type="HC3", say, and use '
        "bse or cov_params()"
    ),
    "compare_f_test compare_lm_test compare_lr_test el_test conf_int_el": (
        "it needs unpenalized fits by OLS. Use wald_test(), or split_inference() to allow for the selection"
    ),
    "outlier_test": "it needs an unpenalized fit by OLS. See diagnostics() and get_influence()",
    "eigenvals": "it belongs to OLS. See condition_number, or take them from model.exog",
    "J K": "they belong to MNLogit. params has K rows, and a column for each of the J classes but the first",
    "margeff": "it is a method. Use get_margeff()",
    "predict_prob get_diagnostic": "it belongs to statsmodels' count models. Use get_distribution().pmf",
    "bcov_scaled bcov_unscaled chisq cov sresid weights bandwidth sparsity q mse": (
        "it belongs to the way in which RLM or QuantReg fits. For Huber() and Quantile(), refit has it"
    ),
}
_REASON_OF = {name: reason for names, reason in _REASONS.items() for name in names.split()}


def _refusal(name: str) -> AttributeError:
    return AttributeError(f"A fit by smisis has no {name}: {_REASON_OF[name]}.")


class Refusals:
    """Answers a request for one of those attributes with the reason, and with what to use instead."""

    @property
    def initialize(self) -> Never:
        """Not available. statsmodels' base class has it."""
        raise _refusal("initialize")

    if not TYPE_CHECKING:  # where it would hide every misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name in _REASON_OF:
                raise _refusal(name)
            # Python also comes here when a property refuses, and has dropped the reason. So ask again.
            return object.__getattribute__(self, name)
