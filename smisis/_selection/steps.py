"""How many terms a round recruits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from smisis._support.checks import number_between, whole_number


class Step(ABC):
    @abstractmethod
    def _size(self, number: int, d: int, n_best: int) -> int:
        """The most recruits in round `number`, given room; `n_best` is the size of the best model so far."""

    def _room_to_leave(self, number: int, d: int, n_best: int) -> int:
        """Places to keep free for round `number`, so that a full model does not end the search."""
        return 0

    @property
    def _null_quantile(self) -> float | None:
        """If not None, recruits must beat this quantile of the gains of permuted columns."""
        return None

    @abstractmethod
    def _state(self) -> Any: ...


@dataclass(frozen=True)
class Fixed(Step):
    size: int

    def _size(self, number: int, d: int, n_best: int) -> int:
        return self.size

    def _room_to_leave(self, number: int, d: int, n_best: int) -> int:
        return min(self._size(number, d, n_best), d // 2)

    def _state(self) -> Any:
        return self.size


@dataclass(frozen=True)
class Growing(Fixed):
    """Small steps, since large ones let in lucky proxies of a hidden variable; they grow with the model."""

    size: int = 2

    def _size(self, number: int, d: int, n_best: int) -> int:
        return max(self.size * (1 if number <= 4 else 2), n_best // 2)

    def _state(self) -> Any:
        return None


class Fill(Step):
    """The paper's: two thirds of d at first, so that there is a second round, and then up to d."""

    def _size(self, number: int, d: int, n_best: int) -> int:
        return max(2 * d // 3, 1) if number == 1 else d

    def _state(self) -> Any:
        return "fill"


@dataclass(frozen=True)
class Permutation(Step):
    """Recruit the terms that beat permuted columns (Fan, Feng and Song 2011). Pass it as ``step=``.

    Parameters
    ----------
    quantile : float
        The quantile of the permuted columns' gains to beat. The default, 1, is their best.
    cap : int, optional
        The most terms recruited in a round. By default, as many as `d` leaves room for.
    """

    quantile: float = 1.0
    cap: int | None = None

    def __post_init__(self) -> None:
        number_between("Permutation's quantile", self.quantile, 0, 1, closed=True)
        if self.cap is not None:
            whole_number("Permutation's cap", self.cap, 1)

    def _size(self, number: int, d: int, n_best: int) -> int:
        return self.cap or d

    @property
    def _null_quantile(self) -> float:
        return self.quantile

    def _state(self) -> Any:
        return {"name": "permutation", "quantile": self.quantile, "cap": self.cap}
