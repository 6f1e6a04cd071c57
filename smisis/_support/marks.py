"""What a reader knows about a table beyond its cells. It travels in the frame's `attrs`."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

_PATIENTS, _ANNOTATIONS = "smisis.patients", "smisis.annotations"


class _Shared(dict[str, str]):
    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies `attrs` for every column that is taken


def mark_patients(frame: Any, patients: Mapping[str, str]) -> None:
    frame.attrs[_PATIENTS] = _Shared(patients)


def patients_of(holder: Any) -> Mapping[str, str]:
    """From the id of a sample to that of its patient."""
    return holder.attrs.get(_PATIENTS, {})


def mark_annotations(frame: Any, names: Iterable[str]) -> None:
    frame.attrs[_ANNOTATIONS] = list(names)


def annotations_of(frame: Any) -> list[str]:
    """The columns that describe the samples, and so are not among the measurements."""
    return list(frame.attrs.get(_ANNOTATIONS, ()))
