"""The variance model of `kinship=` and `random=`."""

from collections.abc import Callable, Sequence

import numpy as np

from smisis._core.design import Design
from smisis._core.design.random.covariances import Covariance, Intercepts
from smisis._core.families import Family, Objective, Sample
from smisis._core.search.mixed.doubts import doubts, require_residual_variance
from smisis._core.search.mixed.objective import MixedObjective, without_effects
from smisis._core.search.screening.deviance import Fit
from smisis._core.search.variance.misfit import Misfit, Residuals
from smisis._core.search.variance.models import VarianceModel
from smisis._core.solvers.mixed.reml import Mode, Structure, linear_components
from smisis._core.solvers.mixed.variational import FixedPart, variational_components
from smisis._support import limits
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note
from smisis._support.progress import progress_bar


class Mixed(VarianceModel):
    """Rows share normal random effects, and given those they vary as the model `errors` says.

    The variance components are estimated again whenever the search finds a better model.
    """

    has_components = True

    def __init__(self, errors: VarianceModel) -> None:
        if not errors.has_independent_rows:
            raise ValueError(
                f'kinship= and random= model how the rows depend on each other, and groups= or cov_type="'
                f'{errors.cov_type}" would correct for that again. Name the groups in random= instead. To '
                "keep them whole in folds, pass groups= to cross_validate."
            )
        self.errors, self.cov_type, self.asked_by = errors, errors.cov_type, errors.asked_by
        self.is_robust, self.tests_family = errors.is_robust, errors.tests_family

    def reweighted(self, sample: Sample) -> Sample:
        """Leave the weights as given, since the components are measured against them."""
        return sample if sample.kind.has_dispersion else self.errors.reweighted(sample)

    def has_unit_dispersion(self, objective: Objective) -> bool:
        return self.errors.has_unit_dispersion(objective)

    def needs_sandwich(self, residuals: Residuals) -> bool:
        return self.errors.needs_sandwich(residuals)

    def for_standard_errors(
        self, objective: Objective, scores: Callable[[], Floats], misfits: Callable[[], list[Misfit]]
    ) -> VarianceModel:
        return self.errors.for_standard_errors(objective, scores, misfits)

    def objective_on(self, family: Family, sample: Sample, design: Design, rows: Indices) -> Objective:
        loss = self.errors.objective(family, sample)
        _require_mixed_model(family, loss)
        whole = [each.covariance for each in design.random]
        if len(rows) == len(design.used_rows) and not loss.variance.is_known:
            _require_repeats(whole, sample)
        _require_few_crossings(whole)
        return MixedObjective(loss, without_effects(whole, len(rows)), whole, rows)

    def adapted(self, objective: Objective, fit: Fit, n_intercepts: int) -> Objective:
        """Estimate the components beside the fit's columns, starting from any that the objective has."""
        assert isinstance(objective, MixedObjective)
        if objective.design is not None and (
            objective.structure is None or np.array_equal(objective.design, fit.matrix)
        ):
            return objective
        loss, structure = objective.loss, objective.structure
        start = None if structure is None else objective.precision
        if structure is None:
            own = _on(objective.whole, objective.rows)
            structure = Structure(own, has_fixed_weights=loss.geometry.is_quadratic)
        with progress_bar("Variance components"):
            if loss.geometry.is_quadratic:
                found = linear_components(
                    structure, loss, fit.eta[0], fit.matrix, None if start is None else start.theta
                )
            else:
                (solved,), (effects,) = objective.modes(fit.eta)
                ridges = np.where(
                    np.arange(len(fit.matrix)) < n_intercepts, 0.0, loss.geometry.separation_ridge
                )
                mode, design = (
                    Mode(fit.eta[0], solved, effects),
                    FixedPart(fit.matrix, fit.coef[:, 0], ridges),
                )
                found = variational_components(structure, loss, mode, design, start)
        adapted = MixedObjective(loss, found, objective.whole, objective.rows, structure, fit.matrix)
        if start is None and len(objective.rows) == len(objective.whole[0].diagonal):
            require_residual_variance(adapted)
        return adapted

    def notes(self, objective: Objective, design: Design, *, has_terms: bool) -> list[Note]:
        assert isinstance(objective, MixedObjective)
        return list(doubts(objective, design.random, has_terms=has_terms))


def _on(whole: Sequence[Covariance], rows: Indices) -> list[Covariance]:
    is_all = np.array_equal(rows, np.arange(len(whole[0].diagonal)))
    return [each if is_all else each.on(rows) for each in whole]


def has_mixed_model(loss: Objective) -> bool:
    """Say whether the loss is least squares, or a likelihood of independent rows with one predictor."""
    sample, geometry = loss.sample, loss.geometry
    is_simple = (
        loss.width == 1 and sample.kind.is_additive and sample.strata is None and loss.estimated is None
    )
    is_simple = is_simple and not len(loss.invariant_directions())  # as where cut points are profiled out
    return is_simple and not geometry.has_edge and (geometry.is_quadratic or loss.variance.is_known)


def _require_mixed_model(family: Family, loss: Objective) -> None:
    if has_mixed_model(loss):
        return
    raise ValueError(
        f"kinship= and random= cannot be used with this {family._name} model. Use groups= for rows that "
        "share "
        'a label, or latent="auto" for ancestry. A mixed model needs one response under Gaussian, Binomial, '
        "Poisson or NegativeBinomial with a given alpha, without strata and with a link that keeps the "
        "mean in range. Poisson with a random intercept for each row also models overdispersed counts."
    )


def _require_repeats(covariances: Sequence[Covariance], sample: Sample) -> None:
    for each in covariances:
        if (
            isinstance(each, Intercepts)
            and each.indicators.shape[1] >= sample.count
            and not sample.is_weighted
        ):
            raise ValueError(
                f"Every row has its own label in {each.name!r}, so that random intercept cannot be told "
                "from the errors. Leave it out, or give labels that related rows share."
            )


def _require_few_crossings(covariances: Sequence[Covariance]) -> None:
    """Refuse intercepts whose factorization would be dense: large factors that cross the largest one."""
    factors = sorted(
        (each for each in covariances if isinstance(each, Intercepts)),
        key=lambda one: -one.indicators.shape[1],
    )
    crossing = (
        each.indicators.shape[1]
        for each in factors[1:]
        if (factors[0].indicators.T @ each.indicators).nnz > factors[0].indicators.shape[1]
    )
    limits.refuse_past(
        limits.CROSSED_LABELS,
        sum(crossing),
        "Labels of random intercepts that cross the largest one",
        "Merge labels, or leave one of the intercepts out.",
    )
