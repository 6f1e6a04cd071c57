"""Ridge fits of any smooth loss, many at once, by preconditioned conjugate gradients.

The loss is asked only for its gradient and curvature by row, so no Hessian is ever formed. Among principal
components the Hessian is nearly diagonal, which makes the preconditioner; least squares takes one step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from smisis._core.solvers.newton import Setting
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import checkpoint

_MAX_STEPS, _MAX_HALVINGS = 500, 30

# Beyond this order the decomposition is most of the time, and single precision halves it.
_SINGLE_PRECISION_FROM = 400

_TOLERANCE = 1e-3  # on the fall in loss still to come, in units of the dispersion


@dataclass(frozen=True)
class Basis:
    """A basis is the principal components of columns that are scaled by their prior standard deviations.

    With v_j a column's share of the prior variance, a plain ridge on the components is the ridge sum b_j^2 /
    v_j on the columns. The components are never more than the rows.
    """

    columns: Floats  # (columns, rows)
    used: Indices  # the columns with a prior variance above 0
    scales: Floats  # of those used
    components: Floats  # (components, rows), orthogonal under the rows' weights
    variances: Floats  # of the components
    axes: Floats  # (components, used); or, if `is_dual`, the weights of the rows that make up each axis
    is_dual: bool  # the columns outnumber the rows, so the rows' Gram matrix was decomposed

    @classmethod
    def of(cls, columns: Floats, shares: Floats, prior: Floats) -> "Basis":
        """Decompose (columns, rows), given the rows' weights `shares` and the columns' `prior` variances."""
        used, roots = np.flatnonzero(prior), np.sqrt(shares)
        scales = np.sqrt(prior[used] / prior[used].sum())
        is_dual, is_large = len(used) > len(shares), min(len(used), len(shares)) > _SINGLE_PRECISION_FROM
        scaled = columns[used].astype(np.float32 if is_large else float, copy=False)
        scaled *= scales[:, None].astype(scaled.dtype)
        scaled *= roots.astype(scaled.dtype)
        gram = scaled.T @ scaled if is_dual else scaled @ scaled.T
        variances, vectors = (
            eigh(gram, driver="evd", check_finite=False) if is_large else np.linalg.eigh(gram)
        )
        real = variances > (1e-6 * variances[-1] if is_large and is_dual else 1e-12)
        variances, vectors = variances[real].astype(float), vectors.T[real].astype(float, copy=False)
        if not is_dual:
            return cls(columns, used, scales, (vectors * scales) @ columns[used], variances, vectors, False)
        sizes = np.sqrt(variances)[:, None]
        return cls(columns, used, scales, vectors * sizes / roots, variances, vectors * roots / sizes, True)

    def to_columns(self, coef: Floats) -> Floats:
        """Turn coefficients from (fits, components) into (fits, columns)."""
        turned, found = coef @ self.axes, np.zeros((len(coef), len(self.columns)))
        if self.is_dual:
            found[:, self.used] = (turned @ self.columns.T)[:, self.used] * self.scales**2
        else:
            found[:, self.used] = turned * self.scales
        return found


class RidgeFits(NamedTuple):
    """These are the fits of one basis, with a row for each ridge."""

    fixed: Floats  # (ridges, outputs, intercept and kept columns)
    coef: Floats  # (ridges, outputs, components)
    df: Floats  # the trace of the hat matrix, had every row the mean curvature
    converged: Array


def fit_ridges(
    setting: Setting, null: Floats, null_value: float, bases: list[Basis], ridges: Floats
) -> list[RidgeFits]:
    """Minimize L + ridge |b|^2 / 2 over the components' coefficients b, for each basis and each ridge.

    The setting's shared columns are in every fit, with its own ridge, and the components must be
    orthogonal to them. `null` is the coefficients of those columns alone, as (columns, outputs), and
    `null_value` their loss.
    """
    fixed, width = setting.shared, setting.objective.width
    designs = [np.concatenate([fixed, basis.components]) for basis in bases]
    shape = len(bases), len(ridges), width, max(map(len, designs))
    variances, penalties, coef = np.ones((shape[0], 1, 1, shape[3])), np.empty(shape), np.zeros(shape)
    for row, basis in zip(variances, bases, strict=True):
        row[..., len(fixed) : len(fixed) + len(basis.variances)] = basis.variances
    penalties[:] = ridges[:, None, None]
    penalties[..., : len(fixed)] = np.where(np.arange(len(fixed)) < setting.n_unridged, 0, setting.ridge)
    coef[..., : len(fixed)] = null.T
    curvature, converged = _descend(
        setting, setting.eta(null), null_value, designs, variances, penalties, coef
    )
    leverages = (curvature * variances / (curvature * variances + penalties))[..., len(fixed) :]
    return [
        RidgeFits(
            coef[at, ..., : len(fixed)],
            coef[at, ..., len(fixed) : len(design)],
            leverages[at, :, 0, : len(design) - len(fixed)].sum(axis=1),
            converged[at],
        )
        for at, design in enumerate(designs)
    ]


def _descend(
    setting: Setting,
    null_eta: Floats,
    null_value: float,
    designs: list[Floats],
    variances: Floats,
    penalties: Floats,
    coef: Floats,
) -> tuple[Floats, Array]:
    """Move `coef` from the null fit to the minima, and return each fit's summed curvature and convergence.

    This is the nonlinear conjugate gradient method of Polak and Ribiere (1969), restarted where its factor is
    negative. `coef` and `penalties` are (bases, ridges, outputs, columns).
    """
    objective, batch, (width, n) = setting.objective, coef.shape[:2], setting.offset.shape

    def dot(first: Floats, second: Floats) -> Floats:
        return np.einsum("srkc,srkc->sr", first, second)

    eta = np.tile(null_eta, (batch[0] * batch[1], 1, 1))
    loss, by_row, curvature = objective.by_row(eta)
    cost = loss.reshape(batch) + dot(penalties * coef, coef) / 2
    tolerance = _TOLERANCE * setting.dispersion
    # An unknown dispersion falls with the loss, but a margin's does not.
    is_steady = objective.variance.is_known or objective.geometry.separation_ridge
    direction, last_gradient = np.zeros_like(coef), np.zeros_like(coef)
    last_decrement = np.full(batch, np.inf)
    move, stuck = np.empty((batch[0], batch[1] * width, n)), np.zeros(batch, dtype=bool)
    for _ in range(_MAX_STEPS):
        checkpoint()
        gradient = penalties * coef
        for rows, each, design in zip(gradient, by_row.reshape(move.shape), designs, strict=True):
            rows[..., : len(design)] += (each @ design.T).reshape(batch[1], width, len(design))
        total = np.maximum(np.einsum("fkki->f", curvature).reshape(*batch, 1, 1) / width, 1e-300)
        newton = gradient / (total * variances + penalties)
        decrement = dot(gradient, newton)
        converged = decrement <= tolerance * (1 if is_steady else cost / max(null_value, 1e-300))
        if (done := converged | stuck).all():
            break

        # Polak and Ribiere's direction, and Newton's step along it.
        memory = np.maximum(decrement - dot(last_gradient, newton), 0) / np.maximum(last_decrement, 1e-300)
        direction = memory[..., None, None] * direction - newton
        for moves, rows, design in zip(move, direction, designs, strict=True):
            np.matmul(rows[..., : len(design)].reshape(len(moves), len(design)), design, out=moves)
        moves = move.reshape(eta.shape)
        second = objective.dependence.second_derivatives(moves, curvature).reshape(batch)
        second += dot(penalties * direction, direction)
        length = np.where(done, 0.0, -dot(gradient, direction) / np.maximum(second, 1e-300))
        for halvings in range(_MAX_HALVINGS + 1):
            trial = coef + length[..., None, None] * direction
            trial_eta = eta + length.reshape(-1, 1, 1) * moves
            loss, by_row, curvature = objective.by_row(trial_eta)
            reached = loss.reshape(batch) + dot(penalties * trial, trial) / 2
            if not (worse := ~(reached <= cost + 1e-12 * np.abs(cost)) & (length != 0)).any():
                break
            length[worse] *= 0.25 if halvings < _MAX_HALVINGS - 1 else 0.0
        stuck = (length == 0) | ((reached >= cost) & (memory == 0))  # at the edge of the loss's range
        coef[:], eta, cost, last_gradient, last_decrement = trial, trial_eta, reached, gradient, decrement
    return total, converged
