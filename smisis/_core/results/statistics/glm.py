"""What statsmodels' GLMResults and its discrete models' results have."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from smisis._core.results.record.cut_points import has_cut_points
from smisis._core.results.record.record import Unavailable, covariance_of
from smisis._core.results.statistics.base import GLM, GLM_OR_LOGIT, Delegating, counterpart
from smisis._support.arrays import Floats
from smisis._support.checks import one_of, require
from smisis._support.notes import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GLMAttributes(Delegating):
    @GLM.attribute
    def mu(self) -> pd.Series:
        """A GLM's fitted means, as in `fittedvalues`."""
        return self._by_row(self._counterpart("mu").family.fitted(self._rows.eta[0]))

    @GLM.attribute
    def null(self) -> pd.Series:
        """A GLM's fitted means under the null model: an intercept and any offset, without the kept terms."""
        return self._by_row(self._counterpart("null").family.fitted(self._null_predictor()))

    def _null_predictor(self) -> Floats:
        """Give the null model's linear predictor on every row, those without weight too."""
        results, sample = self._counterpart("null"), self._rows.sample
        intercepts = results.family.link(np.asarray(results.null)) - sample.offset[sample.frequency > 0]
        return float(np.median(intercepts)) + sample.offset  # the link clips the most extreme means

    @GLM_OR_LOGIT.attribute
    def llnull(self) -> float:
        """The log-likelihood of the `null` model. As in statsmodels' GLM, it takes this fit's `scale`."""
        closed_form = self._rows.objective.statistics.null_loglike()
        return float(self._counterpart("llnull").llnull) if closed_form is None else closed_form

    @GLM_OR_LOGIT.attribute
    def null_deviance(self) -> float:
        """The deviance of the `null` model."""
        statistics = self._rows.objective.statistics
        if (closed_form := statistics.null_loglike()) is not None:
            return -2 * closed_form
        # By the objective, since statsmodels' deviance ignores a variance function of the user's own.
        return statistics.measures(self._null_predictor()[None])["deviance"]

    @GLM_OR_LOGIT.method
    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """How much of the training data the model explains, which the selection makes too hopeful.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, 1 - exp(2 (`llnull` - `llf`) / `nobs`), or McFadden's, 1 - `llf` / `llnull`.

        Returns
        -------
        float

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("logistic1", n=200, p=50, rng=0)
        >>> res = smisis.isis("y ~ .", data, "binomial")
        >>> res.pseudo_rsquared("mcf") == 1 - res.llf / res.llnull
        True
        """
        if str(kind).lower().startswith("mcf"):
            return 1 - self.llf / self.llnull
        if not str(kind).lower().startswith("cox"):
            one_of("kind", str(kind).lower(), ("cs", "lr", "mcf"))
        return float(-np.expm1(2 * (self.llnull - self.llf) / (self.nobs - self._record.facts.n_outliers)))

    @GLM_OR_LOGIT.attribute
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, 1 - `llf` / `llnull`."""
        return self.pseudo_rsquared("mcf")

    @GLM_OR_LOGIT.attribute
    def llr(self) -> float:
        """The likelihood-ratio statistic against the `null` model: the fall in deviance, over `scale`."""
        return (self.null_deviance - self.deviance) / self.scale

    @GLM_OR_LOGIT.attribute
    def llr_pvalue(self) -> float:
        """The chi-squared tail of `llr`. It does not allow for the selection, and trusts the family."""
        covariance_of(self._record)
        if not (self.k_constant or has_cut_points(self._record)):
            raise Unavailable("Without an intercept the null model is not within this one. Use wald_test().")
        return float(stats.chi2.sf(self.llr, self.df_model))

    @GLM.attribute
    def bic_deviance(self) -> float:
        """`deviance` less `df_resid` times the log of the number of observations."""
        return float(self.deviance - self.df_resid * np.log(self._rows.sample.count))

    @GLM.method
    def llf_scaled(self, scale: float | None = None) -> float:
        """A GLM's log-likelihood at the given `scale`; by default, `llf`."""
        return float(self._counterpart("llf_scaled").llf_scaled(scale))

    @GLM.method
    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> float:
        """A GLM's "aic", "bic" or, given the dispersion `scale`, "qaic", with `dk_params` more parameters."""
        crit = one_of("crit", str(crit).lower(), ("aic", "bic", "qaic"))
        if crit == "qaic" and scale is None:
            raise ValueError('"qaic" needs scale=, the dispersion: pearson_chi2 / df_resid, say.')
        return float(self._counterpart("info_criteria").info_criteria(crit, scale, dk_params))

    @GLM.attribute
    def resid_anscombe_scaled(self) -> pd.Series:
        """`resid_anscombe`."""
        return self.resid_anscombe

    @GLM.attribute
    def resid_anscombe_unscaled(self) -> pd.Series:
        """A GLM's Anscombe residuals, not divided by the root of `scale`."""
        return self._residual("resid_anscombe")

    @GLM.attribute
    def resid_dev(self) -> pd.Series:
        """`resid_deviance`, under Logit's name for it."""
        return self.resid_deviance

    @GLM.attribute
    def resid_generalized(self) -> pd.Series:
        """The gradient of each row's log-likelihood in its linear predictor, as in Logit and Probit."""
        family, mean = self._counterpart("resid_generalized").family, self.mu.to_numpy()
        return self.resid_response / (family.link.deriv(mean) * family.variance(mean))

    @GLM_OR_LOGIT.method
    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> Any:
        """statsmodels' marginal effects of the model's columns, from the coefficients without the penalty.

        Their standard errors do not allow for the selection. As in statsmodels, each column of a factor,
        spline or interaction counts as a variable of its own, a fit with an offset has none, and one with an
        exposure has them per unit of exposure.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Where the effects are taken: averaged over the rows, at one point, or at each row.
        method : {"dydx", "eyex", "dyex", "eydx"}
            Slopes, elasticities or semi-elasticities.
        atexog : dict, optional
            Values at which to hold columns, by their positions in `params`.
        dummy, count : bool
            Take a step of one, and not a slope, for columns of 0 and 1, or of whole numbers.

        Returns
        -------
        statsmodels.discrete.discrete_margins.DiscreteMargins

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("logistic1", n=200, p=50, rng=0)
        >>> res = smisis.isis("y ~ .", data, "binomial")
        >>> list(res.get_margeff().summary_frame().index) == res.selected
        True
        """
        record = self._record
        covariance_of(record)
        self._require_columns("get_margeff", 1 + self.k_constant)
        if "offset" in record.recipe.option_plan.names:
            raise NotImplementedError(
                "statsmodels has no marginal effects with an offset. Put its column in keep= instead, or "
                "compare what predict() gives for two versions of the data."
            )
        found = counterpart(record, "get_margeff", with_offset=False, for_tests=True)  # only an exposure
        return found.get_margeff(at, method, atexog, dummy, count)

    def _with_errors(self, purpose: str) -> Any:
        covariance_of(self._record)
        self._require_columns(purpose)
        return self._counterpart(purpose)

    @GLM.method
    def get_influence(self, observed: bool = True) -> Any:
        """statsmodels' measures of each row's influence on `params`, with the terms held as they are.

        They are one-step approximations, which take `params` for a maximum of the likelihood. If they are
        shrunken, prefer ``refit.get_influence()``. An outlier that got no weight is left out.

        Parameters
        ----------
        observed : bool
            Whether the leverages take the observed or the expected information.

        Returns
        -------
        statsmodels.stats.outliers_influence.GLMInfluence

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("logistic1", n=200, p=50, rng=0)
        >>> table = smisis.isis("y ~ .", data, "binomial").get_influence().summary_frame()
        >>> table["cooks_d"].index.equals(data.index)
        True
        """
        return self._with_errors("get_influence").get_influence(observed)

    @GLM.method
    def get_hat_matrix_diag(self, observed: bool = True) -> Floats:
        """Each row's leverage in a GLM, by the `observed` or else the expected information."""
        found = self._with_errors("get_hat_matrix_diag").get_hat_matrix_diag(observed)
        leverages = np.zeros(self.nobs)
        leverages[self._rows.sample.frequency > 0] = found
        return leverages

    @GLM.method
    def get_distribution(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        var_weights: Any = 1.0,
        n_trials: Any = 1,
        *,
        columns: Any = None,
    ) -> Any:
        """A GLM's distribution of the response, for the training rows or for new ones.

        Parameters
        ----------
        exog, exposure, offset, columns : optional
            As in `predict`.
        var_weights, n_trials : float or array, optional
            Of those rows.

        Returns
        -------
        A frozen distribution of scipy.stats, with parameters for each row.
        """
        family = self.family
        if not hasattr(family, "get_distribution"):
            raise Unavailable(
                f"statsmodels has no distribution for {self._record.facts.family.name}. Use predict()."
            )
        mean = np.asarray(self.predict(exog, columns=columns, offset=offset, exposure=exposure))
        trials = {"n_trials": n_trials} if np.any(np.asarray(n_trials) != 1) else {}
        return family.get_distribution(mean, self.scale, var_weights=var_weights, **trials)

    def _plot(self, name: str, focus_exog: int | str, **options: Any) -> "Figure":
        require("matplotlib.pyplot", "plot", "Plotting")
        results, names = self._with_errors(name), self._record.recipe.column_names
        if focus_exog not in (*names, *range(len(names))):
            raise ValueError(f"focus_exog is {focus_exog!r}, but the model's columns are {listed(names)}.")
        figure = getattr(results, name)(focus_exog, **options)
        ax = options["ax"] or figure.axes[0]
        for label in (ax.xaxis.label, ax.yaxis.label):  # they hold the user's names
            label.set(parse_math=False, usetex=False)
        return figure

    @GLM.method
    def plot_added_variable(
        self,
        focus_exog: int | str,
        resid_type: str | None = None,
        use_glm_weights: bool = True,
        fit_kwargs: dict[str, Any] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """statsmodels' added-variable plot of a column. It fits the others afresh, without a penalty."""
        options = {"resid_type": resid_type, "use_glm_weights": use_glm_weights, "fit_kwargs": fit_kwargs}
        return self._plot("plot_added_variable", focus_exog, ax=ax, **options)

    @GLM.method
    def plot_partial_residuals(self, focus_exog: int | str, ax: "Axes | None" = None) -> "Figure":
        """statsmodels' plot of a column's part of the linear predictor, plus the working residuals."""
        return self._plot("plot_partial_residuals", focus_exog, ax=ax)

    @GLM.method
    def plot_ceres_residuals(
        self, focus_exog: int | str, frac: float = 0.66, cond_means: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """statsmodels' CERES plot of a column. It fits the model afresh, without a penalty."""
        return self._plot("plot_ceres_residuals", focus_exog, frac=frac, cond_means=cond_means, ax=ax)
