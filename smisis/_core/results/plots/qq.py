"""The QQ plot of p-values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import betaincinv

from smisis._core.search.diagnostics.inflation import Inflation
from smisis._support import canvas
from smisis._support.canvas import BLUE, GREY


def plot_qq(series: Mapping[str, Inflation], ax: Any = None) -> Any:
    """Draw each named set of p-values against the uniform's quantiles. The first stands out.

    The band holds each point with a probability of 95% if the tests are independent and all null.
    """
    series = {name: tests for name, tests in series.items() if tests.n_tests}
    if not series:
        return canvas.only_say(ax, "No numeric column is left to test.")
    ax, first = canvas.axes(ax), next(iter(series.values()))
    # The k-th smallest of m uniform values has the distribution Beta(k, m + 1 - k).
    limits = (betaincinv(first.ranks, first.n_tests + 1 - first.ranks, share) for share in (0.025, 0.975))
    ax.fill_between(_expected(first), *(-np.log10(limit) for limit in limits), color="#e4e7ea", linewidth=0)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    entries = []
    for at, (name, tests) in enumerate(series.items()):
        style = {"color": GREY if at else BLUE, "zorder": 2 if at else 3, "markersize": 4}
        (dots,) = ax.plot(_expected(tests), tests.heights, ".", **style)
        entries.append((dots, f"{name}: inflation {tests.factor:.2f}"))
    ax.set(xlabel="Expected -log10 p", ylabel="Observed -log10 p", xlim=(0, None), ylim=(0, None))
    ax.legend(*zip(*entries, strict=True), loc="upper left", frameon=False, fontsize="small", markerscale=2)
    return canvas.figure_of(ax)


def _expected(tests: Inflation) -> Any:
    return -np.log10(tests.ranks / (tests.n_tests + 1))
