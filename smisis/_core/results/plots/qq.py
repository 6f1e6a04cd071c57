"""The QQ plot of p-values."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

from smisis._core.search.diagnostics.inflation import Inflation
from smisis._support import canvas
from smisis._support.canvas import BLUE, GREY


def plot_qq(tests: Inflation, ax: Any = None) -> Any:
    """Draw the tests' p-values against the uniform's quantiles.

    The band holds each point with a probability of 95% if the tests are independent and all null.
    """
    if not tests.n_tests:
        return canvas.only_say(ax, "No numeric column is left to test.")
    ax, ranks = canvas.axes(ax), tests.ranks
    expected = -np.log10(ranks / (tests.n_tests + 1))
    # The k-th smallest of m uniform values has the distribution Beta(k, m + 1 - k).
    limits = (betaincinv(ranks, tests.n_tests + 1 - ranks, share) for share in (0.025, 0.975))
    ax.fill_between(expected, *(-np.log10(limit) for limit in limits), color="#e4e7ea", linewidth=0)
    ax.plot([0, expected[0]], [0, expected[0]], color=GREY, linewidth=1)
    ax.plot(expected, tests.heights, ".", color=BLUE, markersize=4)
    ax.set(xlabel="Expected -log10 p", ylabel="Observed -log10 p", xlim=(0, None), ylim=(0, None))
    ax.text(0.04, 0.96, f"Inflation factor {tests.factor:.2f}", va="top", transform=ax.transAxes)
    return canvas.figure_of(ax)
