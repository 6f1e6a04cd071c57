"""Sample ids: the one rule by which two lists of them are paired, and what readers know about samples.

A reader's knowledge of patients and annotations travels in the frame's `attrs`.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smisis._support.arrays import Indices

_ID_NAME = re.compile(
    r"#?(i|e|sample|subject|patient|individual|participant|cell)?[ _.]?id|sample|(cell[ _.]?)?barcode", re.I
)
_NUMBER = re.compile(r"\d{1,15}(\.0+)?|\d(\.\d+)?e\+\d\d")  # R writes 100000 as 1e+05
_ALIGNMENT = re.compile(
    r"(?:.*[/\\])?(.+?)(?:[._]?Aligned\..*|[._](?:sorted|sort|dedup|markdup))*\.(?:bam|sam|cram)", re.I
)
_TCGA_SAMPLE = re.compile(r"(TCGA-\w\w-\w{4})-\d\d.*")

_PATIENTS, _ANNOTATIONS = "smisis.patients", "smisis.annotations"
_FROM_ONE = "smisis.counted_from_one"


class Pairing(NamedTuple):
    """The result of `pair`."""

    rows: Indices  # for each own id, the position of its partner, or -1
    remark: str = ""  # what was assumed, if the ids are not spelt alike

    @property
    def size(self) -> int:
        return int((self.rows >= 0).sum())


def is_id_name(name: object) -> bool:
    return bool(_ID_NAME.fullmatch(str(name)))


def is_row_numbers(labels: pd.Index) -> bool:
    """Test whether the labels are 0, 1, 2, ..., as pandas gives them or, as text, AnnData."""
    if labels.dtype.kind in "iu":
        return labels.equals(pd.RangeIndex(len(labels)))
    return all(label == str(number) for number, label in enumerate(labels))


def as_text(values: Iterable[Any]) -> pd.Index:
    """Convert ids to text, so that 7, 7.0 and '7' are the same. A missing id is None."""
    index: Any = pd.Index
    column = index(values, dtype=object, tupleize_cols=False)
    texts = [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
        for value in column
    ]
    cells = np.array(texts, dtype=object)
    cells[column.isna()] = None
    return index(cells, dtype=object, name=column.name)


def sample_of_alignment(name: str) -> str:
    """Strip a BAM file's name to its sample's, as S1 for /run/S1.sorted.bam."""
    found = _ALIGNMENT.fullmatch(name)
    return found[1] if found else name


def _as_number(name: str) -> str:
    return str(int(float(name))) if _NUMBER.fullmatch(name) else name


def pair(own: pd.Index, others: pd.Index, patients: Mapping[str, str] | None = None) -> Pairing:
    """Find the partner among `others` of each of the ids `own`. Both come from `as_text`.

    Ids are compared as they are, unless a respelling that merges none pairs more. If none match, `patients`
    leads from the id of a sample to that of its patient. Of equal `others` the first counts.
    """
    best = Pairing(_positions(own, others))
    respellings: list[Callable[[str], str]] = [_as_number, sample_of_alignment]
    for respell in respellings:
        if best.size == len(own):
            return best
        left, right = (ids.map(respell, na_action="ignore") for ids in (own, others))
        if left.nunique() == own.nunique() and right.nunique() == others.nunique():
            best = _better(best, _positions(left, right), own, others)
    return best if best.size else _by_patient(own, others, patients or {}, best)


def _by_patient(own: pd.Index, others: pd.Index, patients: Mapping[str, str], best: Pairing) -> Pairing:
    """Pair each patient with their first sample by id, which in TCGA is the primary tumour."""

    def patient(name: str) -> str | None:
        found = _TCGA_SAMPLE.fullmatch(name)
        return patients.get(name, found[1] if found else None)

    def firsts(ids: pd.Index) -> pd.Index:
        chosen = {patient(name): name for name in sorted(ids.dropna(), reverse=True)}
        return ids.map({name: owner for owner, name in chosen.items()}.get)

    for left, right in ((firsts(own), others), (own, firsts(others))):
        best = _better(best, _positions(left, right), own, others)
    if not best.size:
        return best
    return best._replace(remark=f"{best.remark} A patient with several samples has the first by id.")


def _better(best: Pairing, rows: Indices, own: pd.Index, others: pd.Index) -> Pairing:
    gained = np.flatnonzero((rows >= 0) & (best.rows < 0))
    if (rows >= 0).sum() <= best.size:
        return best
    return Pairing(rows, f"Ids such as {own[gained[0]]!r} and {others[rows[gained[0]]]!r} were paired.")


def _positions(own: pd.Index, others: pd.Index) -> Indices:
    firsts = np.flatnonzero(~others.duplicated() & others.notna())
    return np.append(firsts, -1)[others[firsts].astype(object).get_indexer(own.astype(object))]


def near_miss(ids: Iterable[str | None], others: Iterable[str | None]) -> str:
    """Return a sentence on two ids that differ only as R, Excel and PLINK make them differ, or nothing."""
    texts = list(filter(None, others))
    spellings = {_loosely(value.partition("_")[2]): value for value in texts if "_" in value}  # FID_IID
    spellings |= {_loosely(value): value for value in texts}
    known = set(texts)
    for value in filter(None, ids):
        if value not in known and _loosely(value) in spellings:
            return f"If {value!r} is {spellings[_loosely(value)]!r}, spell the ids alike."
    return ""


def _loosely(value: str) -> str:
    """Remove punctuation, an X before a digit, leading zeros and case."""
    return re.sub(r"^x(?=\d)|[\W_]", "", value.casefold()).lstrip("0")


class _UncopiedDict(dict[str, str]):
    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies `attrs` for every column that is taken


def mark_patients(frame: Any, patients: Mapping[str, str]) -> None:
    frame.attrs[_PATIENTS] = _UncopiedDict(patients)


def patients_of(holder: Any) -> Mapping[str, str]:
    """Return the map from the id of a sample to that of its patient."""
    return holder.attrs.get(_PATIENTS, {})


def mark_counted_from_one(frame: Any) -> None:
    frame.attrs[_FROM_ONE] = True


def is_counted_from_one(frame: Any) -> bool:
    """Return whether the frame's row names are R's, which would match pandas' row numbers one row off."""
    return bool(frame.attrs.get(_FROM_ONE))


def mark_annotations(frame: Any, names: Iterable[str]) -> None:
    frame.attrs[_ANNOTATIONS] = list(names)


def annotations_of(frame: Any) -> list[str]:
    """List the columns that describe the samples, and so are not among the measurements."""
    return list(frame.attrs.get(_ANNOTATIONS, ()))
