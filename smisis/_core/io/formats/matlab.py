"""MATLAB's .mat, up to version 7."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.messages import parsing
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.saved_objects import frame_of_sparse, from_objects


def read(content: bytes, request: ReadRequest) -> ReadResult | None:
    if content.startswith(b"MATLAB 7.3 MAT-file"):
        raise ValueError(
            "The file is in MATLAB's format 7.3, which is not read. Save it with the option -v7."
        )
    if not content.startswith(b"MATLAB 5.0 MAT-file"):
        return None
    from scipy.io import loadmat

    with parsing("SciPy"):
        found = loadmat(io.BytesIO(content), simplify_cells=True)
    return from_objects(_flattened(found), request)


def _flattened(objects: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, one in objects.items():
        if isinstance(one, dict):  # a struct
            flat |= _flattened(one, f"{prefix}{name}$")
        elif not name.startswith("__"):
            flat[prefix + name] = _as_pandas(one)
    return flat


def _as_pandas(one: Any) -> Any:
    if hasattr(one, "toarray"):
        if min(one.shape) > 1:
            return frame_of_sparse(one)
        one = one.toarray().squeeze()
    if not isinstance(one, np.ndarray) or one.dtype.names:
        return None
    if one.ndim == 1 and all(isinstance(cell, str) for cell in one):
        return pd.Series([cell.strip() for cell in one], dtype=object)
    if one.ndim not in (1, 2) or one.dtype.kind not in "biuf":
        return None
    one = one.astype(one.dtype.newbyteorder("="), copy=False)
    return pd.Series(one) if one.ndim == 1 else pd.DataFrame(one)
