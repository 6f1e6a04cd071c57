"""Text as an editor leaves it, for libraries that take only what a program wrote."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_GLANCE = 2**16
_UNTIDY = re.compile(rb"\A\xef\xbb\xbf|\n\r?\n| \r?\n|\r[^\n]|\n +\Z")


@contextmanager
def tidied(path: Path) -> Iterator[Path]:
    """The file, or if either end shows a need, a copy without empty lines and spaces at the ends of lines."""
    with path.open("rb") as file:
        start = file.read(_GLANCE)
        file.seek(max(path.stat().st_size - _GLANCE, 0))
        is_untidy = b"\0" not in start and (_UNTIDY.search(start) or _UNTIDY.search(file.read()))
    if not is_untidy or path.suffix.lower() in (".gz", ".bgz", ".zst", ".bcf"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="smisis-") as folder:
        copy, errors = Path(folder, path.name), "surrogateescape"
        with (
            path.open(encoding="utf-8-sig", errors=errors) as given,
            copy.open("w", encoding="utf-8", errors=errors, newline="\n") as tidy,
        ):
            tidy.writelines(f"{text}\n" for line in given if (text := line.rstrip()))
        yield copy
