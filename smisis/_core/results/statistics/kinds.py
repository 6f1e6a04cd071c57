"""Attributes that only some families have."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import update_wrapper
from typing import Any, TypeVar, cast

from smisis._core.results.record.record import Record, Unavailable, rows_of

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True)
class Kind:
    """The fits that have an attribute. For others it is absent, and the error says why."""

    fits: str
    includes: Callable[[Record], bool]
    instead: str

    def require(self, record: Record, name: str) -> None:
        if not self.includes(record):
            raise Unavailable(
                f"This {record.facts.family.name} fit has no {name}, which is for {self.fits}. {self.instead}"
            )

    def method(self, function: Method) -> Method:
        return cast(Method, _Method(self, function))

    def figure(self, function: Callable[[Any], Any]) -> Any:
        """A property, which also needs the training rows."""
        return _Figure(self, function, function.__doc__)


class _Method:
    def __init__(self, kind: Kind, function: Callable[..., Any]) -> None:
        self._kind, self._function = kind, function
        update_wrapper(self, function)  # type: ignore[arg-type]

    def __get__(self, results: Any, owner: type | None = None) -> Any:
        if results is not None:
            self._kind.require(results._record, self._function.__name__)
        return self._function.__get__(results, owner)


class _Figure(property):
    def __init__(self, kind: Kind, function: Callable[[Any], Any], doc: str | None) -> None:
        super().__init__(function)
        self._kind, self._name, self.__doc__ = kind, function.__name__, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: Any, owner: type | None = None) -> Any:
        if results is not None:
            self._kind.require(results._record, self._name)
            rows_of(results._record, self._name)
        return super().__get__(results, owner)


def _has(measure: str) -> Callable[[Record], bool]:
    return lambda record: measure in record.statistics.measures


def _is_least_squares(record: Record) -> bool:
    family = record.facts.family
    return family.builtin and (family.name, family.link) == ("Gaussian", "Identity")


GLM = Kind("GLM families", _has("pearson_chi2"), "See fittedvalues, resid, predict() and refit.")
GLM_OR_LOGIT = Kind(
    "GLM families and Multinomial",
    _has("deviance"),
    "See params and llf; cross_validate() compares the fit with the null model on held-out rows.",
)
LEAST_SQUARES = Kind(
    "Gaussian() with the identity link",
    _is_least_squares,
    "See pseudo_rsquared() for a GLM, wald_test() for a joint test, and cross_validate() for any family.",
)
CLASSES = Kind(
    "a response with classes", lambda record: bool(record.facts.classes), "Compare fittedvalues with it."
)
COX = Kind("Cox()", _has("n_events"), "See resid.")
