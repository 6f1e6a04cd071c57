"""How far out a new row's values are followed. A probability is lost by one wild value times a coefficient,
as raw expression data have them, and the training rows say nothing of what lies that far out."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from smisis import _constants as constants
from smisis._core.search.screening import Problem
from smisis._support.arrays import Floats


def limits(problem: Problem, widths: Sequence[int], matrix: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value for each column of `matrix`, which is (columns, the problem's rows) on any
    scale and ends with terms of these `widths`. Only terms of one column have limits.

    They take in the training rows, and all that a normal column could give.
    """
    shares, n = problem.terms.shares, max(problem.sample.count, 2.0)
    is_limited = np.repeat(np.equal(widths, 1), np.array(widths, dtype=np.intp))
    tail = constants.LIMITED_BY_CHANCE / 2 / max(is_limited.sum(), 1)
    is_limited = np.concatenate([np.zeros(len(matrix) - len(is_limited), bool), is_limited])
    mean = matrix @ shares
    reach = -stdtrit(n - 1, tail) * np.sqrt((matrix - mean[:, None]) ** 2 @ shares * (n + 1) / (n - 1))
    lower, upper = np.minimum(matrix.min(axis=1), mean - reach), np.maximum(matrix.max(axis=1), mean + reach)
    return np.where(is_limited, lower, -np.inf), np.where(is_limited, upper, np.inf)


def limited(problem: Problem, widths: Sequence[int], training: Floats, new: Floats) -> Floats:
    lower, upper = limits(problem, widths, training)
    return np.clip(new, lower[:, None], upper[:, None])
