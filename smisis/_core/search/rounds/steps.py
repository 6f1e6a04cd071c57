"""How many terms a round recruits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from smisis import _constants as constants
from smisis._support.checks import number_between, whole_number
from smisis._support.versioned import Versioned


class Step(ABC):
    """A step rule gives k_r, the number of terms that round r recruits (section 2.3 of the paper)."""

    # Whether the criterion ends the search, so that the default d need only stay out of its way.
    is_small: ClassVar[bool] = False

    @abstractmethod
    def size(self, number: int, d: int, n_best: int) -> int:
        """Give the most recruits in round `number`, if d has room. The best model has `n_best` terms."""

    def room_to_leave(self, number: int, d: int, n_best: int) -> int:
        """Count the places to keep free for round `number`, lest a full model end the search."""
        return 0

    def set_size(self, count: int, room: int) -> int:
        """Give the size of each part's set under Var1, in a round that wants `count` recruits."""
        return count


@dataclass(frozen=True)
class Fixed(Step):
    """Every round recruits the same number, k_r = min(`count`, d - |M_(r-1)|)."""

    count: int
    is_small = True

    def size(self, number: int, d: int, n_best: int) -> int:
        return self.count

    def room_to_leave(self, number: int, d: int, n_best: int) -> int:
        return min(self.size(number, d, n_best), d // 2)

    def set_size(self, count: int, room: int) -> int:
        return room  # sets as small as the step would seldom meet


@dataclass(frozen=True)
class Growing(Fixed):
    """Steps are small, and grow with the model. Large ones let in spurious proxies of a hidden variable."""

    def size(self, number: int, d: int, n_best: int) -> int:
        return max(self.count, int(constants.STEP_SHARE * n_best))


@dataclass(frozen=True)
class Fill(Step):
    """The paper recruits k_1 = floor(2d / 3), so that there is a second round, and then d - |M_(r-1)|."""

    first_share: float = 2 / 3

    def size(self, number: int, d: int, n_best: int) -> int:
        return max(int(self.first_share * d + 1e-9), 1) if number == 1 else d


@dataclass(frozen=True)
class Permutation(Versioned, stored_as="Permutation"):
    """Recruit the terms that beat permuted columns (Fan, Feng and Song 2011). Pass it as ``step=``.

    Parameters
    ----------
    quantile : float
        The quantile of the permuted columns' gains to beat. The default, 1, is their best.
    cap : int, optional
        The most terms recruited in a round. By default the usual small step, or with `sis` and
        ``preset="paper"`` as many as `d` leaves room for.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("logistic2", rng=0)
    >>> smisis.isis("y ~ .", data, "binomial", step=smisis.Permutation(cap=2), rng=0).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    quantile: float = 1.0
    cap: int | None = None

    def __post_init__(self) -> None:
        number_between("Permutation's quantile", self.quantile, 0, 1, closed=True)
        if self.cap is not None:
            whole_number("Permutation's cap", self.cap, 1)

    def _to_state(self) -> dict[str, Any]:
        return {"quantile": self.quantile, "cap": self.cap}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)
