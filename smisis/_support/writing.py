"""Writes that leave either the whole file or no change."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that a write to `path` would replace, or an error that says why it cannot."""
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))  # through a link, so that the link survives
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {given}: it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {given}: the folder {given.parent} does not exist. Create it first."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {given}: it is a device or a pipe. Give an ordinary file's name.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"Cannot write {given}: permission denied. Choose another place.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place if the block ends without an error."""
    target = check_writable(path)
    # The suffix is kept because writers choose a format by it.
    temporary = target.with_name(f".smisis-{secrets.token_hex(6)}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
