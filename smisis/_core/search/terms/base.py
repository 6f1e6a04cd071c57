"""What the search needs from any kind of term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf
from typing import ClassVar

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.rows.parts import Term
from smisis._core.search.screening.screen import Screen, Screened
from smisis._core.search.screening.standardizing import Standardized, orthonormalized
from smisis._core.search.screening.utilities import Gains
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note


class TermSet(ABC):
    """A set holds the candidate terms of one kind. A term is known by its id, and a set owns a run of `ids`.

    A set names its terms, gives their values, and finds those that add most to a model. Nothing else in
    the search asks what kind a term is.
    """

    ids: range
    # Whether the user made these terms by grouping columns. A criterion may then ask less of one than BIC.
    are_groups: ClassVar[bool] = False

    @property
    def n_candidates(self) -> int:
        """How many terms count towards p in the criteria."""
        return len(self.ids)

    @property
    def listed(self) -> range:
        """The ids of the terms that users know by a name of their own."""
        return self.ids

    # Names and values

    @abstractmethod
    def name(self, term: int) -> str: ...

    def names(self) -> Iterable[str]:
        return map(self.name, self.listed)

    @abstractmethod
    def find(self, name: str) -> int | None:
        """Look up the id of the term with this name, if the set has one."""

    @abstractmethod
    def term(self, term: int) -> Term:
        """Give the term with its values on all the design's rows."""

    def values(self, terms: Sequence[int]) -> list[Floats]:
        """Read each term's (columns, rows)."""
        return [self.term(term).values for term in terms]

    def single_columns(self, terms: Indices) -> Floats | None:
        """Read terms of one column each as a new (terms, rows) array. None if the set's may have more."""
        return None

    def column_names(self, term: int) -> tuple[str, ...]:
        return self.term(term).column_names

    def standardized(
        self, terms: Sequence[int], on_rows: Callable[[Floats], Floats], shares: Floats, centred: bool
    ) -> Iterable[Standardized]:
        """Make each term's columns orthonormal on some of the rows. Their rank is the term's df."""
        return (orthonormalized(on_rows(values), shares, centred) for values in self.values(terms))

    @abstractmethod
    def plans(self, terms: Sequence[int]) -> list[TermPlan]:
        """Say how each term is computed for new rows."""

    def parents(self, term: int) -> tuple[str, ...]:
        """Name an interaction's main effects, which need not be candidates."""
        return ()

    def is_measured(self, term: int) -> bool:
        """Say whether the term's columns are the data's own, and not computed from them."""
        return False

    def notes(self, terms: Sequence[int]) -> list[Note]:
        """Give the notes on a model that has these of the set's terms."""
        return []

    # Screening

    def fit(self, screen: Screen, terms: Indices) -> Gains:
        """Compute the exact gains of these terms."""
        return screen.fit_each(terms.tolist())

    @abstractmethod
    def screen(self, screen: Screen, among: Indices | None) -> Screened:
        """Compute the exact gains of enough terms to include the screen's best `k`.

        `among` is the reserve of an earlier screen, which may stand in for the whole set.
        """

    def leading(self, screen: Screen, n_columns: int) -> list[int]:
        """Find the best-scoring terms for a ridge, with about `n_columns` columns in all. None is fitted."""
        return list(self.ids)

    def alternatives(
        self, screen_of: Callable[[tuple[int, ...]], Screen], model: tuple[int, ...]
    ) -> list[int]:
        """Find the terms that could join `model` or replace one of its terms, for the posterior."""
        return list(self.ids)

    # Sets whose terms can be wide

    @property
    def widest(self) -> int:
        """The columns to keep free for one more term."""
        return 0

    def most_columns(self, rows: Indices | None, n_fixed: int) -> float:
        """Give the most columns that a model on these rows may have, with `n_fixed` unpenalized."""
        return inf

    # Sets whose terms are other forms of another set's

    def owners(self, terms: Indices) -> Indices:
        """Replace each of this set's among any terms by its *owner*, the term that it is a form of.

        A form shares its owner's name, penalty factor and posterior probability.
        """
        return terms

    def inherited(self, factors: Mapping[int, float]) -> tuple[dict[int, float], Collection[int]]:
        """Give the penalty factors that its terms take from their owners, and the ids not counted in p."""
        return {}, ()

    def joined(self, terms: tuple[int, ...], chosen: Collection[int]) -> tuple[int, ...]:
        """Join the parts of each of this set's, among any terms, into the form that results show."""
        return terms

    def split(self, terms: tuple[int, ...]) -> tuple[int, ...]:
        """Split such forms into their parts again."""
        return terms
