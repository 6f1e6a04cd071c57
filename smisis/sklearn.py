"""scikit-learn estimators on top of `smisis.ISIS`. They need the extra ``smisis[sklearn]``."""

import re
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse

import smisis._support.warning_filters
from smisis._core.design.group_plan import GroupPlan, MemberComponents
from smisis._core.design.latent import LatentPlan
from smisis._core.design.rows.survival import event_last, in_days
from smisis._core.families import Ordinal, as_family
from smisis._core.matrix.components import Rescaling
from smisis._core.results.record.record import family_of
from smisis._model import ISIS
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import require
from smisis._support.versioned import Versioned

require("sklearn", "sklearn", "smisis.sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils import check_array, check_consistent_length, check_random_state  # noqa: E402
from sklearn.utils.metaestimators import available_if  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ISISClassifier", "ISISRegressor", "ISISSelector"]

_MATRIX: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
_OF_THE_MODEL = ("family", "transform", "max_missing", "kinship")  # the other parameters go to its `fit`
# The selector takes an integer response with up to this many values for classes.
_MOST_INTEGER_CLASSES = 10

_SHARED_DOCS = """
    iterate : bool
        False screens only once, as `smisis.sis` does.
    preset, variant, n_splits, penalty, d, step, tune, ebic_gamma, cv, conditioning, deletion, prune, max_iter
        As in `smisis.isis`. None leaves an option at its default, but ``penalty=None`` means no penalty.
    relax, cov_type, cov_kwds, latent, smooth
        Likewise. Groups of dependent rows go to `fit`.
    kinship : bool, optional
        True fits a mixed model whose kinship comes from `X`. `coef_` then includes every column's small
        effect, while `support_` has only the selected ones. Labels for a random intercept go to `fit` as
        `random`, and predictions are then for new labels.
    penalty_factor, term_groups
        Likewise, by the names of a frame's columns, or else as ``x1``, ``x2``, ... `penalty_factor` may also
        be an array with a weight for each column. `support_` has the kept columns, and all of a chosen group.
    transform : {"log2", "logcpm", "clr", "rank"}, optional
        Likewise, of all the columns. `coef_` is on that scale, but the selector passes its columns on as they
        were given. Read it with `get_params`, since scikit-learn reserves the attribute for the method.
    max_missing : float, optional
        Allows NaN in `X`. A column with a larger share of them is set aside, and the others get their means.
    n_jobs : int, optional
        Threads.
    random_state : int or RandomState, optional
        Seeds the options that split or permute the rows. The default procedure uses no randomness.

    Attributes
    ----------
    results_ : ISISResults
        The whole fit, with `summary()`.
    support_ : ndarray of bool
        For each column, whether it was selected.
    n_iter_ : int
        The number of rounds.

    Notes
    -----
    In `fit`, a `sample_weight` of whole numbers counts repeats of a row, as elsewhere in scikit-learn, unless
    it is the same for all rows or within each class. Those and any other weights are relative: they do
    not add to the sample size. Rows with one label in `groups` are not independent, as in `smisis.isis`.
    """


class _Estimator(Versioned, BaseEstimator):
    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        if cls.__module__ == __name__ and cls.__doc__:
            own, *examples = re.split(r"(?=\n\n *Examples\n)", cls.__doc__)
            cls.__doc__ = own.rstrip() + _SHARED_DOCS.rstrip() + "".join(examples)

    def __init__(
        self,
        family: Any = None,
        *,
        iterate: bool = True,
        preset: str | None = None,
        variant: str | None = None,
        n_splits: int | None = None,
        penalty: Any = "scad",
        relax: bool | None = None,
        d: int | None = None,
        step: Any = None,
        tune: Any = None,
        ebic_gamma: float | None = None,
        cv: Any = None,
        conditioning: str | None = None,
        deletion: bool | None = None,
        prune: bool | None = None,
        max_iter: int | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        kinship: bool | None = None,
        latent: int | str | None = None,
        smooth: bool | None = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
        transform: str | None = None,
        max_missing: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.family = family
        self.iterate = iterate
        self.preset = preset
        self.variant = variant
        self.n_splits = n_splits
        self.penalty = penalty
        self.relax = relax
        self.d = d
        self.step = step
        self.tune = tune
        self.ebic_gamma = ebic_gamma
        self.cv = cv
        self.conditioning = conditioning
        self.deletion = deletion
        self.prune = prune
        self.max_iter = max_iter
        self.cov_type = cov_type
        self.cov_kwds = cov_kwds
        self.kinship = kinship
        self.latent = latent
        self.smooth = smooth
        self.penalty_factor = penalty_factor
        self.term_groups = term_groups
        self._transform_option = transform
        self.max_missing = max_missing
        self.n_jobs = n_jobs
        self.random_state = random_state

    # Whatever has an attribute `transform` is a transformer to scikit-learn, and the selector's is a method.
    # So the parameter of that name is kept under another.

    def __setattr__(self, name: str, value: Any) -> None:
        is_option = name == "transform" and not callable(value)
        super().__setattr__("_transform_option" if is_option else name, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name. With `deep`, also those of any parameter that is an estimator."""
        params = {}
        for name in self._get_param_names():
            value: Any = self._transform_option if name == "transform" else getattr(self, name)
            params[name] = value
            if deep and hasattr(value, "get_params") and not isinstance(value, type):
                params.update({f"{name}__{inner}": own for inner, own in value.get_params().items()})
        return params

    @property
    def _matrix_checks(self) -> dict[str, Any]:
        return _MATRIX | {"ensure_all_finite": True if self.max_missing is None else "allow-nan"}

    def _to_state(self) -> dict[str, Any]:
        """The parameters and fitted attributes. A class of smisis, as in ``family=Huber``, goes by name."""
        attributes = cast(dict[str, Any], self.__getstate__())
        classes = {
            name: value.__name__
            for name, value in attributes.items()
            if isinstance(value, type) and value.__module__.startswith("smisis._")
        }
        return {"attributes": attributes | dict.fromkeys(classes), "classes": classes}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        estimator = cls.__new__(cls)
        classes = {name: getattr(smisis, own) for name, own in state["classes"].items()}
        estimator.__setstate__(state["attributes"] | classes)
        return estimator

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A parameter that was added after the pickle was written takes its default."""
        super().__setstate__(vars(_Estimator()) | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self.max_missing is not None
        return tags

    def _fit(
        self, X: Any, y: Any, family: Any, sample_weight: Any, groups: Any, random: Any, strata: Any = None
    ) -> None:
        if not isinstance(self.kinship, bool | np.bool_ | None):
            raise TypeError(
                "An estimator's kinship is True or False, since scikit-learn would not cut a matrix down to "
                "the rows of a fold. For a matrix of your own, use smisis.ISIS."
            )
        names = (name for name in _Estimator._get_param_names() if name not in _OF_THE_MODEL)
        options = {name: getattr(self, name) for name in names}
        seed = int(check_random_state(options.pop("random_state")).randint(2**31 - 1))
        if not (isinstance(self.tune, str) and self.tune.lower() in ("cv", "predict")):
            options["cv"] = None  # so that a grid over `tune` can hold `cv` fixed
        self._named = hasattr(self, "feature_names_in_") and not sparse.issparse(X)
        exog = pd.DataFrame(X, columns=self.feature_names_in_, copy=False) if self._named else X
        groups, options["cv"] = _by_position(groups), _by_position(options["cv"])
        model = ISIS(
            y,
            exog,
            family,
            groups=groups,
            strata=_by_position(strata),
            kinship=self.kinship,
            random=_labels_by_position(random),
            transform=cast(Any, self._transform_option),
            missing="raise" if self.max_missing is None else "mean",
            max_missing=self.max_missing,
            **_weights(sample_weight, y),
        )
        if isinstance(self.penalty_factor, list | tuple | np.ndarray):
            options["penalty_factor"] = self._by_column(self.penalty_factor, X.shape[1])
        self.results_ = model.fit(rng=seed, **options)

        recipe = self.results_._record.recipe
        terms = (term for term in recipe.terms if term is not recipe.latent)
        names = (
            name for term in terms for name in (term.members if isinstance(term, GroupPlan) else [term.name])
        )
        self._positions = self._positions_of(list(dict.fromkeys(names)))
        self.support_ = np.isin(np.arange(X.shape[1]), self._positions)
        self.n_iter_ = max(len(self.results_.history), 1)

    def _by_column(self, weights: Any, n_columns: int) -> dict[str, Any]:
        if np.shape(weights) != (n_columns,):
            raise ValueError(
                f"penalty_factor has the shape {np.shape(weights)}, but X has {n_columns:,} columns. Give a "
                "weight for each, or a mapping from names."
            )
        names = self.feature_names_in_ if self._named else (f"x{at + 1}" for at in range(n_columns))
        return dict(zip(names, weights, strict=True))

    def _positions_of(self, names: Sequence[str]) -> Indices:
        if self._named:
            return pd.Index(self.feature_names_in_).get_indexer(pd.Index(names))
        return np.array([int(name[1:]) - 1 for name in names], dtype=np.intp)

    def _store_coefficients(self) -> None:
        """Set `coef_`, as (outputs, columns), and `intercept_`, as (outputs,).

        Principal components are written out in their columns, as new rows get them. A curved column has no
        one slope, and gets NaN.
        """
        params = np.asarray(self.results_.params)
        params = params[:, None] if params.ndim == 1 else params
        if not self.results_.k_constant:  # an ordinal fit has cut points in its place
            params = np.concatenate([np.zeros((1, params.shape[1])), params])
        terms = self.results_._record.recipe.terms
        self.intercept_ = params[0].copy()
        self.coef_ = np.zeros((params.shape[1], len(self.support_)))
        bounds = np.cumsum([len(term.column_names) for term in terms], dtype=np.intp)
        names, slopes = list[str](), [params[:0]]
        for term, own in zip(terms, np.split(params[1:], bounds), strict=False):
            if isinstance(term, LatentPlan):
                names += term.inputs
                own = term.projection.weights @ _for_new_rows(own, term.rescaling)
                self.intercept_ -= term.projection.centre @ own
            elif isinstance(term, GroupPlan) and isinstance(term.basis, MemberComponents):
                names += term.members
                own = term.basis.weights.T @ _for_new_rows(own, term.basis.rescaling)
                self.intercept_ -= term.basis.centre @ own
            elif isinstance(term, GroupPlan):
                names += term.column_names
            else:
                names.append(term.name)
                own = own if len(own) == 1 else np.full_like(own[:1], np.nan)
            slopes.append(own)
        if (polygenic := self.results_._record.polygenic) is not None:
            (plan,) = cast(tuple[LatentPlan], polygenic.terms)
            names += plan.inputs
            slopes.append(plan.projection.weights)
            self.intercept_ -= plan.projection.centre @ plan.projection.weights
        np.add.at(self.coef_.T, self._positions_of(names), np.concatenate(slopes))

    def _predict(self, X: Any, which: str) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **self._matrix_checks)
        if self._named:
            recipe = self.results_._record.recipe
            needs_all = (
                self.kinship or recipe.latent or (recipe.transform and recipe.transform.columns_for_totals)
            )
            needed = slice(None) if needs_all else self._positions
            chosen, names = X[:, needed], self.feature_names_in_[needed]
            X = pd.DataFrame(chosen.toarray() if sparse.issparse(X) else chosen, columns=names)
        mixed = self.results_._record.mixed
        components = mixed.components if mixed else []
        labelled = [each.name for each in components if each.predicted.kind == "labels"]
        unseen = dict.fromkeys(labelled, np.full(X.shape[0], None)) or None
        return np.array(self.results_.predict(X, which=which, random=unseen))


def _by_position(labels: Any) -> Any:
    """scikit-learn matches rows by position, whatever their index."""
    return labels.to_numpy() if isinstance(labels, pd.Series | pd.DataFrame) else labels


def _labels_by_position(random: Any) -> Any:
    """Each column of a table is one random intercept."""
    if isinstance(random, np.ndarray) and random.ndim == 2 and random.shape[1] > 1:
        random = pd.DataFrame(random).add_prefix("random")
    if isinstance(random, pd.DataFrame | dict):
        return {name: _by_position(labels) for name, labels in random.items()}
    return _by_position(random)


def _for_new_rows(coefficients: Floats, rescaling: Rescaling | None) -> Floats:
    return coefficients if rescaling is None else coefficients * rescaling.factors[:, None]


def _weights(sample_weight: Any, y: Any) -> dict[str, Any]:
    """Turn `sample_weight` into `freq_weights` if it counts repeats, or else into `var_weights` of mean 1."""
    if sample_weight is None:
        return {}
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    check_consistent_length(weights, y)
    if weights.ndim != 1 or weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must be one number for each row: none negative, and not all zero.")
    if (weights == np.round(weights)).all() and not _weighs_classes(weights, y):
        return {"freq_weights": weights}
    return {"var_weights": weights / weights[weights > 0].mean()}


def _weighs_classes(weights: Floats, y: Any) -> bool:
    """Whether the weights are equal, or set by the class alone. Real repeats would vary within one."""
    used = weights > 0
    responses = pd.DataFrame(np.asarray(y)[used])
    n_classes = len(responses.drop_duplicates())
    if 2 * n_classes > len(responses):  # a measurement, which sets any weights
        return bool(np.ptp(weights[used]) == 0)
    return len(responses.assign(weight=weights[used]).drop_duplicates()) == n_classes


def _as_matrix(y: pd.DataFrame) -> Any:
    """Survival times as plain numbers. scikit-survival's record array has the event first."""
    if y.shape[1] == 1:
        return y
    return np.column_stack([in_days(column) for column in event_last([column for _, column in y.items()])])


def _order_of(y: Any, family: Any) -> pd.CategoricalDtype | None:
    """The order of an ordinal response, which scikit-learn's checks of `y` would lose."""
    dtype = getattr(y, "dtype", None)
    is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    return dtype if is_ordered and isinstance(as_family(family), Ordinal) else None


def _logit_for(n_classes: int) -> str:
    return "multinomial" if n_classes > 2 else "binomial"


class ISISRegressor(RegressorMixin, _Estimator, stored_as="sklearn.ISISRegressor"):
    """Select columns by iterated screening, and predict a number from them.

    It has `coef_` and `intercept_`, on the scale of the link. Under least squares `y` may have several
    columns, which then share their terms, and `coef_` has a row for each.

    Parameters
    ----------
    family : family, loss or str, optional
        As in `smisis.isis`; least squares by default.

    Examples
    --------
    >>> import smisis
    >>> from smisis.sklearn import ISISRegressor
    >>> data = smisis.datasets.simulate("linear2", rng=0)
    >>> X, y = data.drop(columns="y"), data["y"]
    >>> ISISRegressor().fit(X, y).coef_.nonzero()[0].tolist()
    [0, 1, 2, 3]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, random: Any = None) -> Self:
        """Select and fit. See the class for `sample_weight`, `groups` and `random`."""
        shape = np.asarray(y).shape
        checks = self._matrix_checks | {"multi_output": len(shape) == 2 and shape[1] > 1}
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=3, **checks)
        self._fit(X, y.astype(float), self.family, sample_weight, groups, random)
        self._store_coefficients()
        if y.ndim > 1 and len(self.coef_) > 1:
            return self
        if self.results_._record.facts.classes and (len(self.coef_) > 1 or not self.results_.k_constant):
            raise ValueError(f"family={self.family!r} is for classes. Use ISISClassifier.")
        self.coef_, self.intercept_ = self.coef_[0], self.intercept_[0]
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted mean, or for `Quantile` and `LAD` the fitted quantile."""
        return self._predict(X, "mean")


def _gives_probabilities(classifier: "ISISClassifier") -> bool:
    family = classifier.family
    return family is None or as_family(family)._gives_probabilities


class ISISClassifier(ClassifierMixin, _Estimator, stored_as="sklearn.ISISClassifier"):
    """Select columns by iterated screening, and predict a class from them.

    It has `classes_`, and `coef_` and `intercept_` with one row for two classes and else a row a class.
    `Ordinal` has one row of `coef_`, and its `intercept_` holds minus the cut points. Its `y` is numbers, or
    an ordered categorical.

    Parameters
    ----------
    family : family, loss or str, optional
        `Binomial` with any link, `Multinomial`, `Ordinal`, `Hinge`, `ExponentialLoss` or a `Loss` that
        classifies. The default is the logit model.

    Examples
    --------
    >>> import smisis
    >>> from smisis.sklearn import ISISClassifier
    >>> data = smisis.datasets.simulate("logistic2", rng=0)
    >>> X, y = data.drop(columns="y"), data["y"]
    >>> ISISClassifier().fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.8
    True
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, random: Any = None) -> Self:
        """Select and fit. See the class for `sample_weight`, `groups` and `random`."""
        order = _order_of(y, self.family)
        X, y = validate_data(self, X, y, ensure_min_samples=3, **self._matrix_checks)
        check_classification_targets(y)
        counted = next(iter(_weights(sample_weight, y).values()), np.ones(len(y))) > 0
        self.classes_ = np.unique(y[counted])
        n_classes = len(self.classes_)
        if n_classes < 2:
            raise ValueError(f"y has only one class, {self.classes_[0]}, so there is nothing to tell apart.")
        # As a categorical, the classes keep their order and a family that needs numbers refuses them.
        codes = np.minimum(np.searchsorted(self.classes_, y), n_classes - 1)
        labels = pd.Series(pd.Categorical.from_codes(codes, pd.Index(self.classes_)))
        labels = labels if order is None else pd.Series(pd.Categorical(y, dtype=order))
        self._fit(X, labels, self.family or _logit_for(n_classes), sample_weight, groups, random)
        self._store_coefficients()
        if hasattr(self.results_, "cut_points"):
            self.intercept_ = self.intercept_ - self.results_.cut_points["estimate"].to_numpy()
        if 1 < len(self.coef_) < n_classes:  # the first class is the reference
            self.coef_ = np.vstack([np.zeros(X.shape[1]), self.coef_])
            self.intercept_ = np.r_[0.0, self.intercept_]
        return self

    def decision_function(self, X: Any) -> Floats:
        """The linear predictor: one column for each class, or a vector for two classes.

        The vector is measured from even odds, so it is positive for the second class under any link.
        """
        linear = self._predict(X, "linear")
        return self._by_classes(family_of(self.results_._record)._score(linear))

    def _by_classes(self, values: Floats) -> Floats:
        """Rearrange values for the fit's classes by `classes_`, which scikit-learn needs to be sorted."""
        record = self.results_._record
        places = np.argsort(np.array(record.recipe.response_plan.as_given(record.facts.classes)))
        return values[:, places] if values.ndim > 1 else values * np.sign(places[1] - places[0])

    def predict(self, X: Any) -> Array:
        """The class of each row."""
        return self._predict(X, "class").astype(self.classes_.dtype)

    @available_if(_gives_probabilities)
    def predict_proba(self, X: Any) -> Floats:
        """The probability of each class, in the order of `classes_`."""
        mean = self._predict(X, "mean")
        return np.column_stack([1 - mean, mean]) if mean.ndim == 1 else self._by_classes(mean)


class ISISSelector(SelectorMixin, _Estimator, stored_as="sklearn.ISISSelector"):
    """Keep the columns that iterated screening selects, which may be none.

    Parameters
    ----------
    family : family, loss or str, optional
        As in `smisis.isis`; for `Cox`, `y` has the columns time and event, or start, stop and event,
        or is scikit-survival's record array. The default is the
        logit model if `y` holds text, two values, or integers with at most ten values; else least squares.

    Examples
    --------
    >>> import smisis
    >>> from smisis.sklearn import ISISSelector
    >>> data = smisis.datasets.simulate("logistic2", rng=0)
    >>> X, y = data.drop(columns="y"), data["y"]
    >>> ISISSelector().fit(X, y).get_feature_names_out().tolist()
    ['x1', 'x2', 'x3', 'x4']
    """

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        random: Any = None,
        strata: Any = None,
    ) -> Self:
        """Select. See the class for `sample_weight`, `groups` and `random`.

        `strata` has a label for each row: its matched set, or for survival times its baseline hazard.
        """
        if _order_of(y, self.family) is not None:
            y = pd.Series(y).cat.codes.where(pd.notna(y))
        if getattr(getattr(y, "dtype", None), "names", None) or isinstance(y, pd.DataFrame):
            y = _as_matrix(pd.DataFrame(y))
        X, y = validate_data(self, X, y, multi_output=True, ensure_min_samples=3, **self._matrix_checks)
        y = pd.Series(y.ravel()).infer_objects().to_numpy() if y.size == len(y) else y
        family = self.family
        if family is None:
            values, codes = np.unique(y, return_inverse=True)
            most = {"f": 2, "i": _MOST_INTEGER_CLASSES, "u": _MOST_INTEGER_CLASSES}.get(y.dtype.kind, np.inf)
            if y.ndim == 1 and len(values) <= most:
                y, family = (codes if y.dtype.kind in "fiu" else y), _logit_for(len(values))
        self._fit(X, y, family, sample_weight, groups, random, strata)
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
