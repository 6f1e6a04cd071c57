"""Take lme4's ``(1 | label)`` out of a formula."""

import re
from collections.abc import Iterable
from typing import Any

from smisis._core.design.formula.syntax import PIECE
from smisis._support.notes import shown

_INTERCEPT = re.compile(r"\s*1\s*\|\|?(.*)", re.S)
# Without a leading number, `a | b` is Python's "or", which a formula may use.
_SLOPE = re.compile(r"\s*(?:-\s*1|[01])\s*\+[^|]*\|", re.S)


def without_random_terms(text: str) -> tuple[str, list[str]]:
    """Return the right side of a formula without its random intercepts, and the text after each one's bar."""
    if "|" not in text:
        return text, []
    if (alone := _INTERCEPT.fullmatch(text)) and not re.search(r"[|+]", alone[1]):
        return "", [alone[1].strip()]
    found: list[str] = []
    rest, depth, opened, done = "", 0, None, 0
    for match in PIECE.finditer(text):
        piece = match.group()
        if piece == "(" and not depth and text[: match.start()].rstrip()[-1:] in ("", "+"):
            opened = match.start()
        depth += (piece in "([{") - (piece in ")]}")
        if depth or opened is None:
            continue
        inside = text[opened + 1 : match.start()]
        if _SLOPE.match(inside):
            raise ValueError(
                f"{shown(f'({inside})')} has a random slope, and only random intercepts can be fitted. Write "
                "(1 | label)."
            )
        if (intercept := _INTERCEPT.fullmatch(inside)) and text[match.end() :].lstrip()[:1] in ("", "+", "-"):
            found.append(intercept[1].strip())
            rest, done = rest + text[done:opened].rstrip().removesuffix("+"), match.end()
        opened = None
    rest = (rest + text[done:]).strip()
    return (rest.removeprefix("+").strip() if found else text), found


def keep_without_random_terms(keep: Any) -> tuple[Any, list[str]]:
    """Do the same for `keep`, which is a piece of formula or a list of them."""
    items = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    parts = [without_random_terms(item) if isinstance(item, str) else (item, []) for item in items]
    if not (found := [label for _, labels in parts for label in labels]):
        return keep, []
    return [rest for rest, labels in parts if rest or not labels] or None, found
