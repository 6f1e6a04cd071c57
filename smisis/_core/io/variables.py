"""One variable's cells to numbers, truth values or labels."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.findings import Findings, quote
from smisis._core.io.numbers import ACCOUNTING_NEGATIVE, SPREADSHEET_ERRORS, NumberFormat

_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")
_NO_BREAK_SPACE = re.compile("[\xa0\u202f]")
_TRUTH = {"true": True, "false": False}
_ID_NOT_A_NUMBER = re.compile(r"0\d+|\d{16,}")  # leading zeros, or more digits than a float holds
_SHARE_THAT_SUGGESTS_NUMBERS = 0.25


def clean(text: str) -> str:
    """The text without the differences that cannot be seen."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _NO_BREAK_SPACE.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip()


def interpret(
    name: str, cells: list[str], place: Callable[[int], str], numbers: NumberFormat, notes: Findings
) -> Any:
    """An array of the one type that fits all cells. `place` says where in the file a cell is."""
    texts = {cell: clean(cell) for cell in dict.fromkeys(cells)}
    values = {cell: numbers.parse(text) for cell, text in texts.items()}

    def locate(cell: str) -> str:
        return f"{quote(name)} has {quote(texts[cell])} {place(cells.index(cell))}"

    words = [cell for cell, value in values.items() if value is None]
    is_id = len(texts) == len(cells) > 2 and any(map(_ID_NOT_A_NUMBER.fullmatch, texts.values()))
    if not words and not (is_id and all(map(str.isdigit, texts.values()))):
        if failed := [cell for cell, text in texts.items() if text in SPREADSHEET_ERRORS]:
            notes.add("Spreadsheet errors were read as missing values: {}.", locate(failed[0]))
        if signed := [cell for cell, text in texts.items() if ACCOUNTING_NEGATIVE.fullmatch(text)]:
            notes.add("Brackets and trailing minus signs were read as negative: {}.", locate(signed[0]))
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    labels = {
        cell: text
        for cell, text in texts.items()
        if text not in numbers.missing and text not in SPREADSHEET_ERRORS
    }
    if all(text.casefold() in _TRUTH for text in labels.values()):
        truth = [_TRUTH[labels[cell].casefold()] if cell in labels else None for cell in cells]
        return pd.array(truth, dtype="boolean") if None in truth else np.array(truth)

    numeric = {cell for cell, value in values.items() if value is not None and not math.isnan(value)}
    if words and numeric and _count(cells, numeric) >= _SHARE_THAT_SUGGESTS_NUMBERS * _count(cells, labels):
        notes.add(
            "Columns that mix numbers and text were kept as text: {}. If they are meant as numbers, correct "
            "those cells, or name them as missing with na_values=.",
            locate(words[0]),
        )
    note_lookalikes(name, labels.values(), notes)
    return np.array([labels.get(cell, np.nan) for cell in cells], dtype=object)


def _count(cells: list[str], among: Container[str]) -> int:
    return sum(cell in among for cell in cells)


def note_lookalikes(name: str, labels: Iterable[str], notes: Findings) -> None:
    """They are not merged, because case can matter: the genotypes AA, Aa and aa differ."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if first_spelling.setdefault(key, label) != label:
            notes.add(
                "Labels that differ only in case, spacing or a full stop were kept apart: {}. If they mean "
                "the same, spell them alike.",
                f"{quote(name)} has {quote(first_spelling[key])} and {quote(label)}",
            )
            return
