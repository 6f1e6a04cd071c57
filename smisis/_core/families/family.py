"""A family is what the user names; bound to a sample, it gives an objective."""

import copyreg
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families.objective import (
    Objective,
)
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note
from smisis._support.versioned import Versioned


class Family(Versioned, ABC):
    """The part of a loss that needs no data. Users hold instances, so the hooks are private."""

    _has_intercept: ClassVar[bool] = True
    _takes_strata: ClassVar[bool] = False
    _takes_many_classes: ClassVar[bool] = False
    _ratio_name: ClassVar[str | None] = None  # the heading of exp(coefficient), if the summary shows that

    @property
    def _as_given(self) -> Any:
        """The object that a user would pass as `family=`."""
        return self

    @property
    def _is_builtin(self) -> bool:
        """Whether `_state` alone rebuilds it. A user's class may share a name with one of ours."""
        return type(self).__module__.startswith("smisis.")

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _takes_exposure(self) -> bool:
        return False

    @property
    def _link_name(self) -> str | None:
        return None

    @abstractmethod
    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        """Check the response's type and range, and code it."""

    @abstractmethod
    def _objective(self, sample: Sample) -> Objective: ...

    def _as_fitted(self, objective: Objective) -> "Family":
        """With any parameter of the distribution that the fit estimated."""
        return self

    def _sample(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None = None) -> Sample:
        """`levels` are those of an earlier fit, when these rows are to be scored by it."""
        if rows.exposure is not None and not self._takes_exposure:
            raise ValueError(
                f"exposure needs a GLM family with the log link, which {self._name} here is not. "
                "Use offset= for a term with a known coefficient."
            )
        if rows.strata is not None and not self._takes_strata:
            raise ValueError(f"strata is for Cox() only. With {self._name}, put the factor in keep= instead.")
        sample = self._code(response, rows, levels)
        if len(sample.levels) > 2 and rows.offset is not None:
            raise ValueError("An offset has no meaning with three or more classes. Put it in keep= instead.")
        return sample

    def _remarks(self, sample: Sample, rows: RowOptions) -> list[Note]:
        """On options that the response makes doubtful."""
        return []

    def _mean(self, linear: Floats) -> Floats:
        """What `predict` gives by default, from the linear predictor: (rows,) or (rows, outputs)."""
        return linear

    @property
    def _mean_range(self) -> tuple[float, float]:
        """The least and the greatest value that the response's mean can have."""
        return -np.inf, np.inf

    def _classify(self, linear: Floats) -> Indices:
        """Positions among the levels, for a response that has them."""
        return (linear > 0).astype(np.intp)

    def _score(self, linear: Floats) -> Floats:
        """Order the rows as the probability of the second of two classes does, without its rounding."""
        return linear

    def _event_probability(self, linear: Floats) -> Floats | None:
        """Give the probability of the second of two classes. None if `_mean` gives no probabilities."""
        mean = self._mean(linear)
        second = mean if mean.ndim == 1 else mean[:, 1]
        return second if ((second >= 0) & (second <= 1)).all() else None

    def _settings(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""
        return {}

    def _state(self) -> dict[str, Any]:
        return {"name": self._name, "settings": self._settings()}

    def _to_state(self) -> dict[str, Any]:
        return self._settings()

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        if type(self).__module__.startswith("smisis."):
            return super().__reduce__()
        # A user's subclass pickles as any object does, with its own attributes and its own __getstate__.
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._settings().items())
        return f"{self._name}({arguments})"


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
