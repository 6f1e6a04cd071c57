"""Penalties. Each is given by its derivative, which is all that local linear approximation needs."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from smisis._support.arrays import Floats
from smisis._support.checks import number_between, one_of, positive_number


class Shape(NamedTuple):
    """p'(t) = lam * (max(level - decay * max(t / lam - knee, 0), 0) + ridge * t), for a size t >= 0."""

    level: float = 1.0
    knee: float = 0.0
    decay: float = 0.0
    ridge: float = 0.0


class Penalty(ABC):
    _name: ClassVar[str]
    _needs_pilot: ClassVar[bool] = False

    @abstractmethod
    def _shape(self) -> Shape: ...

    def _factors(self, pilot_sizes: Floats) -> Floats:
        """What lambda is multiplied by for each term, given the sizes of its unpenalized coefficients."""
        return np.ones_like(pilot_sizes)

    @property
    def _is_concave(self) -> bool:
        """Such a penalty has several minima, and does not bound the coefficients."""
        return self._shape().decay > 0

    def _state(self) -> dict[str, Any]:
        return {"name": self._name, **asdict(self)}  # type: ignore[call-overload]


@dataclass(frozen=True)
class SCAD(Penalty):
    """Fan and Li's (2001) penalty: p'(t) = lam up to t = lam, falling in a straight line to 0 at `a` lam.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear2", rng=0)
    >>> smisis.isis("y ~ .", data, penalty=smisis.SCAD(a=3)).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    a: float = 3.7
    _name = "scad"

    def __post_init__(self) -> None:
        number_between("SCAD's a", self.a, 2, np.inf)

    def _shape(self) -> Shape:
        return Shape(knee=1.0, decay=1 / (self.a - 1))


@dataclass(frozen=True)
class MCP(Penalty):
    """Zhang's (2010) minimax concave penalty: p'(t) = max(lam - t / a, 0).

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear2", rng=0)
    >>> smisis.isis("y ~ .", data, penalty=smisis.MCP(a=2.5)).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    a: float = 3.0
    _name = "mcp"

    def __post_init__(self) -> None:
        number_between("MCP's a", self.a, 1, np.inf)

    def _shape(self) -> Shape:
        return Shape(decay=1 / self.a)


@dataclass(frozen=True)
class Lasso(Penalty):
    """Tibshirani's (1996) penalty: p(t) = lam t.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear1", n=200, rng=0)
    >>> smisis.isis("y ~ .", data, penalty=smisis.Lasso()).selected
    ['x1', 'x2', 'x3', 'x4', 'x5', 'x6']
    """

    _name = "lasso"

    def _shape(self) -> Shape:
        return Shape()


@dataclass(frozen=True)
class AdaptiveLasso(Penalty):
    """Zou's (2006) penalty: p(t) = lam t / abs(b)**gamma, with b the unpenalized fit of the screened terms.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear1", n=200, rng=0)
    >>> smisis.isis("y ~ .", data, penalty=smisis.AdaptiveLasso(gamma=2)).selected
    ['x1', 'x2', 'x3', 'x4', 'x5', 'x6']
    """

    gamma: float = 1.0
    _name = "adaptive_lasso"
    _needs_pilot = True

    def __post_init__(self) -> None:
        positive_number("AdaptiveLasso's gamma", self.gamma)

    def _shape(self) -> Shape:
        return Shape()

    def _factors(self, pilot_sizes: Floats) -> Floats:
        return np.maximum(pilot_sizes, 1e-10) ** -self.gamma


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """Zou and Hastie's (2005) penalty: p(t) = lam (l1_ratio t + (1 - l1_ratio) t**2 / 2).

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear1", n=200, rng=0)
    >>> smisis.isis("y ~ .", data, penalty=smisis.ElasticNet(l1_ratio=0.9)).selected
    ['x1', 'x2', 'x3', 'x4', 'x5', 'x6']
    """

    l1_ratio: float = 0.5
    _name = "elastic_net"

    def __post_init__(self) -> None:
        number_between("ElasticNet's l1_ratio", self.l1_ratio, 0.001, 1, closed=True)

    def _shape(self) -> Shape:
        return Shape(level=self.l1_ratio, ridge=1 - self.l1_ratio)


_BY_NAME: dict[str, Any] = {kind._name: kind for kind in (SCAD, MCP, Lasso, AdaptiveLasso, ElasticNet)}


def as_penalty(penalty: Any) -> Penalty | None:
    """Accepts an instance, a class, a name, or None."""
    if penalty is None or isinstance(penalty, Penalty):
        return penalty
    if isinstance(penalty, type) and issubclass(penalty, Penalty):
        return penalty()
    return _BY_NAME[one_of("penalty", penalty, tuple(_BY_NAME), "None, or an object such as SCAD(a=3.7)")]()
