"""Names for genes, whose symbols may be blank or shared."""

from collections import Counter
from collections.abc import Sequence

from smisis._core.io.findings import Findings, quote

_BLANK = ("", "NA", "?", "---")


def distinct_names(symbols: Sequence[str], ids: Sequence[str] | None, notes: Findings) -> list[str]:
    """The symbol. A blank one gives way to the id, and a shared one gets it added. Failing that, the row's
    number is added."""
    names = list(symbols)
    if ids is not None:
        counts = Counter(symbols)
        for at, (symbol, other) in enumerate(zip(symbols, ids, strict=True)):
            if other not in _BLANK and (symbol in _BLANK or counts[symbol] > 1):
                names[at] = other if symbol in _BLANK else f"{symbol}_{other}"
    counts = Counter(names)
    names = [name if name and counts[name] == 1 else f"{name}#{at + 1}" for at, name in enumerate(names)]
    for symbol, name in zip(symbols, names, strict=True):
        if name != symbol:
            notes.add("Blank or repeated names were made distinct: {}.", quote(name))
    return names
