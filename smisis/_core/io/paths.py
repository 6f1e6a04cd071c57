"""Find the files that a pattern or a folder stands for."""

import glob
import os
import re
from pathlib import Path
from typing import Any

# The files that a file of genotypes needs beside it.
COMPANIONS = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen", ".sample": ".bgen"}
_BY_PRODUCTS = (*COMPANIONS, ".bgi", ".tbi", ".csi", ".log", ".nosex", ".hh", ".md5")
_PARQUET = (".parquet", ".pq", ".parq")


def is_path(holder: Any) -> bool:
    return isinstance(holder, str | os.PathLike)


def natural_order(path: Path) -> list[Any]:
    """A key that sorts chr2 before chr10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", str(path)))]


def expanded(given: str | os.PathLike[str]) -> list[Path]:
    """List the files that a pattern such as chr*.bed matches, without their indexes and companions.

    Any other path stands for itself.
    """
    path = Path(given).expanduser()
    if path.exists() or not glob.has_magic(str(path)):
        return [path]
    found = [Path(name) for name in glob.glob(str(path), recursive=True)]
    if not found:
        raise FileNotFoundError(f"No file matches {path}. Check the pattern and the working folder.")
    own = [one for one in found if Path(one.name.removesuffix(".zst")).suffix.lower() not in _BY_PRODUCTS]
    return sorted(own or found, key=natural_order)


def parquet_parts(folder: Path) -> list[Path]:
    """List the Parquet files in a folder and below it, less the hidden ones that Spark and Dask add."""
    found = folder.rglob("*") if folder.is_dir() else ()
    parts = [
        path
        for path in found
        if path.suffix.lower() in _PARQUET
        and path.is_file()
        and not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
    ]
    return sorted(parts, key=natural_order)
