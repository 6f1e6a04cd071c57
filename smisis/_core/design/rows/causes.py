"""Read a status that names one of several causes, as numbers or as labels."""

import numbers
import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from smisis._core.design.frames import cells
from smisis._core.design.rows.forms import ResponseColumns, ResponseForm, interpreted, numeric_part
from smisis._core.design.rows.parts import Response
from smisis._core.design.rows.survival import SURVIVAL_PARTS, SurvivalForm, event_last, statuses_as_given
from smisis._support import plain
from smisis._support.arrays import Indices
from smisis._support.notes import Notes, listed, shown

COMPETING = 2  # the code of another cause's event

# "0:LIVING" is cBioPortal's, and "(s0)" is what R's survival calls the state before any event.
_CENSORED = re.compile(
    r"0|0\s*:.*|false|\(s0\)|(right.?)?cens(or(ed|ing)?)?|alive|living|none|no.?event|event.?free",
    re.IGNORECASE,
)
_MOST_CAUSES = 50


def checked_status(name: str, value: Any) -> Any:
    """Return a status that the user names, in the form in which statuses are matched."""
    if not isinstance(value, numbers.Real | str | np.bool_) or pd.isna(value):
        raise TypeError(f"{name} must be one value of the status, a number or a label, not {shown(value)}.")
    return plain.label(value)


def _key(status: Any) -> Any:
    """Make 1, 1.0, True and "1" alike, since a file or a flag does not say which of them it means."""
    try:
        return float(status)
    except ValueError:
        return status


@dataclass(frozen=True)
class CauseForm(SurvivalForm):
    """Times whose status is an event if it is `cause`. Any other ends the time at risk, as censoring does."""

    kind = "cause"
    other_code: ClassVar[int] = 0

    cause: Any = 1
    uneventful: Any = None  # the status of a censored time, if that must be told from the other causes
    statuses: tuple[Any, ...] = ()  # all that the training data have

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple[ResponseForm, ResponseColumns]:
        given.require_width(*SURVIVAL_PARTS)
        status = interpreted(given.columns[-1], given.name, notes)[0]
        times = [numeric_part(one, given.name, notes) for one in self._in_days(given, notes)]
        return self, replace(given, columns=[*times, status])

    def fit(self, given: ResponseColumns, rows: Indices, notes: Notes) -> Self:
        statuses = tuple(map(_whole, cells.find_levels(statuses_as_given(given), given.name)))
        if len(statuses) > _MOST_CAUSES:
            raise ValueError(
                f"The status of {given.name} has {len(statuses)} different values, too many for causes. The "
                "time comes first, as in Surv(time, status)."
            )
        cells.note_lookalikes(statuses, given.name, notes)
        form = replace(self, statuses=statuses)
        form = replace(form, cause=form._named("cause", self.cause, given.name))._settled(given, notes)
        found = cells.find_levels(given.columns[-1].iloc[rows], given.name)
        form._describe([_whole(one) for one in found if _key(one) != _key(form.cause)], given.name, notes)
        return form

    def _named(self, option: str, status: Any, name: str) -> Any:
        for own in self.statuses:
            if _key(own) == _key(status):
                return own
        raise ValueError(
            f"{option}={status!r} is no status of {name}, which has {listed(self.statuses)}. Name one."
        )

    def _settled(self, given: ResponseColumns, notes: Notes) -> Self:
        return self

    def _describe(self, others: list[Any], name: str, notes: Notes) -> None:
        text = f"In {name}, the event is status {self.cause!r}."
        if others:
            text += f" Any other ({listed(others)}) counts as censored."
        if len(others) > 1:
            text += (
                " So the hazard is cause-specific, and predicted survival is as if no other cause occurred."
            )
        notes.add(text)

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        *times, status = event_last(list(given.columns))
        positions, labels = cells.factorize(status, given.name)
        codes = {_key(one): self.other_code for one in self.statuses} | {_key(self.cause): 1}
        if self.uneventful is not None:
            codes[_key(self.uneventful)] = 0
        if unknown := [
            labels[at] for at in np.unique(positions[rows]) if at >= 0 and _key(labels[at]) not in codes
        ]:
            raise ValueError(
                f"{given.name} has the status {listed(unknown)}, which the fit never saw; it knows "
                f"{listed(self.statuses)}. Recode or drop such rows."
            )
        coded = np.array([*(codes.get(_key(label), np.nan) for label in labels), np.nan])[positions]
        values = self._checked_times(replace(given, columns=[*times, pd.Series(coded, status.index)]), rows)
        return Response(given.name, SurvivalForm.kind, np.ascontiguousarray(values.T))

    def to_state(self) -> dict[str, Any]:
        own = {"cause": self.cause, "uneventful": self.uneventful, "levels": list(self.statuses)}
        return super().to_state() | {name: plain.encode(value) for name, value in own.items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        cause, uneventful = (
            plain.checked(state[key], int | float | str | None) for key in ("cause", "uneventful")
        )
        return cls(cause=cause, uneventful=uneventful, statuses=plain.labels(state["levels"]))


@dataclass(frozen=True)
class CompetingRisksForm(CauseForm):
    """As `CauseForm`, but the events of other causes are told from censored times, and coded `COMPETING`."""

    kind = "competing risks"
    other_code = COMPETING

    def _settled(self, given: ResponseColumns, notes: Notes) -> Self:
        """Find the status of a censored time."""
        uneventful = self._guessed(given, notes) if self.uneventful is None else self.uneventful
        if _key(uneventful) != 0 and self.uneventful is not None:
            uneventful = self._named("censored", uneventful, given.name)
        if _key(uneventful) == _key(self.cause):
            raise ValueError(
                f"The status {self.cause!r} cannot be both the cause and a censored time. Set cause= to the "
                "event of interest, and censored= to the status of a censored time."
            )
        return replace(self, uneventful=uneventful)

    def _guessed(self, given: ResponseColumns, notes: Notes) -> Any:
        statuses = self.statuses
        likely = [one for one in statuses if _CENSORED.fullmatch(str(one).strip())]
        if len(likely) == 1:
            return likely[0]
        if not any(isinstance(_key(one), str) for one in statuses):
            notes.add(
                f"No status of {given.name} is 0, so no time counts as censored. Name the status of a "
                "censored time by FineGray's censored=, or confirm that there is none by censored=0.",
                alert=True,
            )
            return 0
        # R puts the censored level of a factor first. An order that is only the alphabet's says nothing.
        is_factor = isinstance(given.columns[-1].dtype, pd.CategoricalDtype)
        if (
            is_factor
            and not likely
            and statuses[0] != self.cause
            and list(statuses) != sorted(statuses, key=str)
        ):
            notes.add(
                f"The status {statuses[0]!r} of {given.name} was taken for a censored time, only because it "
                "is the first level. Confirm or correct that by FineGray's censored=.",
                alert=True,
            )
            return statuses[0]
        raise ValueError(
            f"It is unclear which status of {given.name} marks a censored time: {listed(statuses)}. Name it "
            "by FineGray's censored=, or pass censored=0 if no time is censored."
        )

    def _describe(self, others: list[Any], name: str, notes: Notes) -> None:
        competing = [one for one in others if _key(one) != _key(self.uneventful)]
        text = f"In {name}, the event is status {self.cause!r}, and {self.uneventful!r} is a censored time. "
        if competing:
            notes.add(f"{text}Any other ({listed(competing)}) is a competing event.")
        else:
            notes.add(f"{text}No event competes with it, so the model is Cox's.")


def _whole(status: Any) -> Any:
    """Show 2.0 as 2: a column with a missing value holds floats."""
    return int(status) if isinstance(status, float) and status.is_integer() else status
