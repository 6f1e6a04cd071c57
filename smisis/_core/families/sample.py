"""The response and the row options, coded as a loss needs them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from smisis._core.design.rows.parts import Origin, Response, RowOptions
from smisis._support.arrays import Floats, Indices

_MAD_OF_NORMAL = 0.6744897501960817


@dataclass(frozen=True)
class Sample:
    y: Floats  # numbers, proportions, times, or positions in `levels`
    frequency: Floats
    var_weights: Floats
    offset: Floats  # with the log of the exposure
    levels: tuple[Any, ...] = ()
    trials: Floats | None = None
    event: Floats | None = None
    strata: Indices | None = None
    groups: Indices | None = None  # rows with one code are not independent
    in_time_order: bool = False  # neighbouring rows are not independent
    entry: Floats | None = None  # a row is at risk after this time, and up to `y`
    origin: Origin | None = None

    @classmethod
    def of(cls, y: Floats, rows: RowOptions, **extra: Any) -> "Sample":
        ones = np.ones(len(y))
        offset = np.zeros(len(y)) if rows.offset is None else rows.offset
        return cls(
            y=np.ascontiguousarray(y, dtype=float),
            frequency=ones if rows.freq_weights is None else rows.freq_weights,
            var_weights=ones if rows.var_weights is None else rows.var_weights,
            offset=offset if rows.exposure is None else offset + np.log(rows.exposure),
            strata=rows.strata,
            groups=rows.groups,
            origin=rows.origin,
            **extra,
        )

    @cached_property
    def weights(self) -> Floats:
        weights = np.asarray(self.frequency * self.var_weights, dtype=float)
        return weights if self.trials is None else weights * self.trials

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def count(self) -> float:
        """The number of observations that the rows stand for."""
        return float(self.frequency.sum())

    @cached_property
    def information(self) -> float:
        """The sample size that BIC and the default d go by: the events, or else the binomial trials."""
        return self.n_trials if self.event is None else float(self.frequency @ self.event)

    @cached_property
    def n_trials(self) -> float:
        """As `count`, with a row of successes and failures standing for each of its trials."""
        return self.count if self.trials is None else float(self.frequency @ self.trials)

    @cached_property
    def n_groups(self) -> float:
        return self.count if self.groups is None else len(np.unique(self.groups))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.var_weights) > 1e-12 * self.var_weights.max())

    @property
    def first_time(self) -> float:
        """Of survival data: 0, unless a row enters before that."""
        return 0.0 if self.entry is None else min(float(self.entry.min()), 0.0)

    def with_relative_weights(self) -> "Sample":
        """The same sample whatever the scale of its `var_weights`, which then have a mean of 1."""
        if (self.var_weights == 1).all():
            return self
        mean = self.frequency @ self.var_weights / self.count
        return replace(
            self, var_weights=self.var_weights / mean if self.is_weighted else np.ones(len(self.y))
        )

    @property
    def classes(self) -> Indices | None:
        """What a split of the rows should balance: the class, or whether the event was seen."""
        if self.event is not None:
            return self.event.astype(np.intp)
        return self.y.astype(np.intp) if self.levels else None

    def take(self, rows: Indices) -> "Sample":
        fields = ("y", "frequency", "var_weights", "offset", "trials", "event", "entry", "strata", "groups")
        present = {name: getattr(self, name) for name in fields if getattr(self, name) is not None}
        return replace(self, origin=None, **{name: values[rows] for name, values in present.items()})

    def mean(self, values: Floats) -> float:
        return float(values @ self.weights) / self.total_weight

    def within_strata(self, columns: Floats) -> Floats:
        """(..., rows) less each stratum's mean. The likelihood cannot see those means, so they must not
        count in a column's scale, which the penalty goes by, or in a row's influence."""
        if self.strata is None:
            return columns
        firsts, strata, means = self._strata_means
        # Measuring from one of its own values leaves exact zeros where a stratum has only that one.
        lines = (columns - columns[..., firsts[strata]]).reshape(-1, len(strata))
        return np.ascontiguousarray(lines - (lines @ means)[:, strata]).reshape(columns.shape)

    @cached_property
    def _strata_means(self) -> tuple[Indices, Indices, Any]:
        """A row of each stratum, each row's stratum, and the matrix that takes a column to their means."""
        assert self.strata is not None
        _, firsts, strata = np.unique(self.strata, return_index=True, return_inverse=True)
        shares = self.weights / np.maximum(np.bincount(strata, self.weights), 1e-300)[strata]
        return firsts, strata, sparse.csr_array((shares, strata, np.arange(len(strata) + 1)))

    def quantile(self, values: Floats, q: float, weights: Floats | None = None) -> float:
        """As if each row were repeated by its weight; midway where the quantile falls between two rows."""
        order = np.argsort(values)
        weights = self.weights if weights is None else weights
        share = np.cumsum(weights[order]) / weights.sum()
        ends = np.minimum(np.searchsorted(share, [q - 1e-12, q + 1e-12]), len(values) - 1)
        return float(values[order[ends]].mean())

    def medians(self, columns: Floats) -> Floats:
        """Of each of (columns, rows), over the observations: a row counts by its frequency alone."""
        if (self.frequency == 1).all():
            return np.median(columns, axis=1)
        return np.array([self.quantile(column, 0.5, self.frequency) for column in columns])

    def robust_scale(self, residuals: Floats) -> float:
        """The median absolute residual, as a normal standard deviation; the mean if most are zero."""
        size = np.abs(residuals)
        median, mean = self.quantile(size, 0.5), self.mean(size)
        # An exact fit must still leave a scale above the rounding error of the response.
        floor = 1e-9 * self.mean(np.abs(self.y - self.quantile(self.y, 0.5)))
        bulk = self.quantile(size, 0.9)
        return max(median / _MAD_OF_NORMAL if median > 1e-3 * bulk else mean, floor) or 1.0


def numbers_of(response: Response, family: str) -> Floats:
    """The values of a response that must be one numeric column."""
    _require_one_column(response, family)
    if response.kind == "numeric":
        return response.values
    if all(isinstance(level, bool | np.bool_) for level in response.levels):
        return np.array(response.levels, dtype=float)[response.values.astype(np.intp)]
    remedy = "Binomial()" if len(response.levels) == 2 else "Multinomial()"
    raise ValueError(
        f"The response {response.name!r} holds labels ({_listed(response.levels)}), but {family} needs "
        f"numbers. Pass family={remedy} to classify, or convert the column with pandas.to_numeric."
    )


def classes_of(
    response: Response, family: str, levels: tuple[Any, ...] | None
) -> tuple[Floats, tuple[Any, ...]]:
    """Each row's position among the classes, and the classes: `levels` if they are known from a fit."""
    _require_one_column(response, family)
    if response.kind == "labels":
        found, codes = response.levels, response.values.astype(np.intp)
    else:
        values, codes = np.unique(response.values, return_inverse=True)
        if len(values) > 2 and (values != np.round(values)).any():
            raise ValueError(
                f"{family} needs classes, but the response {response.name!r} holds {len(values)} different "
                "numbers with fractions. Use Gaussian() or Huber() for a measurement."
            )
        found = tuple(int(value) if value == int(value) else float(value) for value in values)
    if levels is None:
        return codes.astype(float), found
    unseen = [label for label in found if label not in levels]
    if unseen:
        raise ValueError(
            f"The response {response.name!r} has classes that the fit never saw ({_listed(unseen)}); it "
            f"knows {_listed(levels)}. Drop those rows or correct their labels."
        )
    return np.array([levels.index(label) for label in found], dtype=float)[codes], levels


def two_classes_of(
    response: Response, family: str, levels: tuple[Any, ...] | None
) -> tuple[Floats, tuple[Any, ...]]:
    y, levels = classes_of(response, family, levels)
    if len(levels) > 2:
        raise ValueError(
            f"{family} needs two classes, but the response {response.name!r} has {len(levels)} "
            f"({_listed(levels)}). Use Multinomial() or Hinge(), or merge classes."
        )
    return y, levels


def _require_one_column(response: Response, family: str) -> None:
    if response.kind == "survival":
        raise ValueError(f"The response {response.name} is a survival time: pass family=Cox(), not {family}.")
    if response.kind == "trials":
        raise ValueError(
            f"The response {response.name!r} has two columns, which only Binomial() reads (as successes and "
            f"failures). For {family}, give one column; write I(a + b) for a sum."
        )


def _listed(labels: Any) -> str:
    shown = ", ".join(repr(label) for label in list(labels)[:6])
    return shown + (", ..." if len(labels) > 6 else "")
