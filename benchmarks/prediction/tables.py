"""Markdown."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (" | ".join(map(str, line)) for line in [header, ["---"] * len(header), *rows])
    return f"### {title}\n\n" + "".join(f"| {line} |\n" for line in lines)
