"""Ridge fits of any smooth loss, many at once, by preconditioned conjugate gradients.

The loss is asked only for its slope and curvature by row, so no Hessian is ever formed. Among principal
components the Hessian is nearly diagonal, which makes the preconditioner; least squares takes one step.
"""

from typing import NamedTuple

import numpy as np

from smisis._core.search.prediction.basis import Basis
from smisis._core.search.screening import Problem
from smisis._support.arrays import Array, Floats
from smisis._support.threads import checkpoint

_MAX_STEPS, _MAX_HALVINGS = 500, 30
_TOLERANCE = 1e-3  # on the fall in loss still to come, in units of the dispersion


class RidgeFits(NamedTuple):
    """Of one basis, a row for each ridge."""

    fixed: Floats  # (ridges, outputs, intercept and kept columns)
    coef: Floats  # (ridges, outputs, components)
    df: Floats  # the trace of the hat matrix, had every row the mean curvature
    converged: Array


def fit_ridges(problem: Problem, bases: list[Basis], ridges: Floats) -> list[RidgeFits]:
    """Minimize the loss plus ridge / 2 times the squared coefficients of the components.

    The components must be orthogonal to the intercept and the kept terms, which get the problem's ridge.
    """
    fixed, width = problem.terms.fixed, problem.objective.width
    designs = [np.concatenate([fixed, basis.components]) for basis in bases]
    shape = len(bases), len(ridges), width, max(map(len, designs))
    variances, penalties, coef = np.ones((shape[0], 1, 1, shape[3])), np.empty(shape), np.zeros(shape)
    for row, basis in zip(variances, bases, strict=True):
        row[..., len(fixed) : len(fixed) + len(basis.variances)] = basis.variances
    penalties[:] = ridges[:, None, None]
    penalties[..., : len(fixed)] = np.where(
        np.arange(len(fixed)) < problem.terms.n_intercepts, 0, problem.ridge
    )
    coef[..., : len(fixed)] = problem.null.coef.T
    curvature, converged = _descend(problem, designs, variances, penalties, coef)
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
    problem: Problem, designs: list[Floats], variances: Floats, penalties: Floats, coef: Floats
) -> tuple[Floats, Array]:
    """Move `coef` from the null fit to the minima. Gives each fit's summed curvature and convergence."""
    objective, batch, (width, n) = problem.objective, coef.shape[:2], problem.offset.shape

    def dot(first: Floats, second: Floats) -> Floats:
        return np.einsum("srkc,srkc->sr", first, second)

    eta = np.tile(problem.null.eta, (batch[0] * batch[1], 1, 1))
    loss, slope, curvature = objective.by_row(eta)
    cost = loss.reshape(batch) + dot(penalties * coef, coef) / 2
    tolerance = _TOLERANCE * problem.unit_at(problem.null)
    # An unknown dispersion falls with the loss, but a margin's does not.
    is_steady = objective.known_scale or objective.separation_ridge
    direction, last_gradient, last_decrement = (
        np.zeros_like(coef),
        np.zeros_like(coef),
        np.full(batch, np.inf),
    )
    move, stuck = np.empty((batch[0], batch[1] * width, n)), np.zeros(batch, dtype=bool)
    for _ in range(_MAX_STEPS):
        checkpoint()
        gradient = penalties * coef
        for rows, slopes, design in zip(gradient, slope.reshape(move.shape), designs, strict=True):
            rows[..., : len(design)] += (slopes @ design.T).reshape(batch[1], width, len(design))
        total = np.maximum(np.einsum("fkki->f", curvature).reshape(*batch, 1, 1) / width, 1e-300)
        newton = gradient / (total * variances + penalties)
        decrement = dot(gradient, newton)
        converged = decrement <= tolerance * (1 if is_steady else cost / max(problem.null.value, 1e-300))
        if (done := converged | stuck).all():
            break

        # Polak and Ribiere's direction, and Newton's step along it.
        memory = np.maximum(decrement - dot(last_gradient, newton), 0) / np.maximum(last_decrement, 1e-300)
        direction = memory[..., None, None] * direction - newton
        for moves, rows, design in zip(move, direction, designs, strict=True):
            np.matmul(rows[..., : len(design)].reshape(len(moves), len(design)), design, out=moves)
        moves = move.reshape(eta.shape)
        bend = np.einsum("fki,fkmi,fmi->f", moves, curvature, moves).reshape(batch)
        bend += dot(penalties * direction, direction)
        length = np.where(done, 0.0, -dot(gradient, direction) / np.maximum(bend, 1e-300))
        for halvings in range(_MAX_HALVINGS + 1):
            trial, trial_eta = (
                coef + length[..., None, None] * direction,
                eta + length.reshape(-1, 1, 1) * moves,
            )
            loss, slope, curvature = objective.by_row(trial_eta)
            reached = loss.reshape(batch) + dot(penalties * trial, trial) / 2
            if not (worse := ~(reached <= cost + 1e-12 * np.abs(cost)) & (length != 0)).any():
                break
            length[worse] *= 0.25 if halvings < _MAX_HALVINGS - 1 else 0.0
        stuck = (length == 0) | ((reached >= cost) & (memory == 0))  # at the edge of the loss's range
        coef[:], eta, cost, last_gradient, last_decrement = trial, trial_eta, reached, gradient, decrement
    return total, converged
