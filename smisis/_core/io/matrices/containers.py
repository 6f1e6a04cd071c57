"""Matrices within HDF5 files and Zarr stores: those of AnnData and Cell Ranger, and plain arrays.

A path may go on inside the container, as in cells.h5ad/layers/counts, to choose among its matrices.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from smisis._core.io.matrices.base import LabelledMatrix
from smisis._core.io.matrices.tenx import from_cell_ranger, is_cell_ranger
from smisis._core.io.messages import Refusal, first_few, reading
from smisis._support.checks import require

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def open_hdf5(path: Path, inner: str = "") -> LabelledMatrix:
    h5py = require("h5py", "anndata" if path.suffix == ".h5ad" else "hdf5", "Reading an HDF5 file")
    with reading(path):
        return _matrix_in(h5py.File(path, "r"), path, inner)


def open_zarr(path: Path) -> LabelledMatrix:
    """Open a store, or a matrix within one, which takes its labels from the groups above it."""
    zarr, top = require("zarr", "zarr", "Reading a Zarr store"), path
    while is_zarr(top.parent) and top != top.parent:
        top = top.parent
    with reading(path):
        return _matrix_in(zarr.open(str(top), mode="r"), top, "/".join(path.relative_to(top).parts))


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _matrix_in(top: Any, path: Path, inner: str) -> LabelledMatrix:
    if _is_array(top):
        return LabelledMatrix(top)
    if inner and inner not in top:
        choices = _paths(path, _matrices_of(top))
        raise Refusal(f"{path} has no {inner}." + (f" Its matrices are {choices}." if choices else ""))
    steps = inner.split("/") if inner else []
    for depth in range(len(steps), -1, -1):  # from the inside out, since MuData holds several AnnData
        above = "/".join(steps[:depth])
        group, rest = top[above] if above else top, "/".join(steps[depth:])
        if not _is_array(group) and _is_anndata(group):
            return _from_anndata(group, path / above, rest)
    node = top[inner] if inner else top
    if _is_array(node):
        return _from_array(node, top["/".join(steps[:-1])] if steps[:-1] else top)
    if is_cell_ranger(node):
        return from_cell_ranger(node)
    _refuse_other_content(node, path)
    found = _matrices_of(node)
    if len(found) == 1:
        return _matrix_in(top, path, "/".join([*steps, found[0]]))
    if not found:
        raise Refusal(
            f"{path / inner} holds no matrix of AnnData or 10x, nor an array of two dimensions. It has "
            f"{first_few(list(node)) or 'nothing'}."
        )
    raise Refusal(f"{path / inner} holds several matrices. Name one: {_paths(path / inner, found)}.")


def _paths(path: Path, inner: list[str]) -> str:
    return first_few([f"{path.name}/{one}" for one in inner])


def _refuse_other_content(group: Any, path: Path) -> None:
    if "call_genotype" in group and "variant_position" in group:
        raise Refusal(
            f"{path} is in the VCF Zarr format. Convert it with vcztools view {path.name} -o study.vcf, and "
            "give that as columns=."
        )
    if "umi" in group and "count" in group:
        raise Refusal(
            f"{path} lists 10x molecules. Give filtered_feature_bc_matrix.h5, which has the counts."
        )


def _is_anndata(group: Any) -> bool:
    return "obs" in group and "var" in group and "mod" not in group


def _matrices_of(group: Any) -> list[str]:
    """List the paths within a group that `_matrix_in` takes."""
    if _is_anndata(group):
        layers = [f"layers/{name}" for name in sorted(group["layers"])] if "layers" in group else []
        has_raw = "raw.X" in group or ("raw" in group and not _is_array(group["raw"]) and "X" in group["raw"])
        return ["X"] * ("X" in group and getattr(group["X"], "ndim", 2) == 2) + layers + ["raw"] * has_raw
    if "mod" in group and "obs" in group:
        return [f"mod/{name}" for name in sorted(group["mod"])]
    found = []
    for name in sorted(group):
        node = group[name]
        if _is_array(node):
            found += [name] * (node.ndim == 2 and node.dtype.kind in "biuf")
        elif is_cell_ranger(node) or _is_anndata(node):
            found.append(name)
        else:
            found += [f"{name}/{one}" for one in _matrices_of(node)]
    return found


def _from_array(array: Any, group: Any) -> LabelledMatrix:
    """Take an array, with the labels that xarray stores beside it."""
    named = getattr(getattr(array, "metadata", None), "dimension_names", None)
    dimensions = named or array.attrs.get("_ARRAY_DIMENSIONS", ())
    if len(dimensions) != 2:
        return LabelledMatrix(array)
    ids, names = (pd.Index(group[one][:].tolist(), name=one) if one in group else None for one in dimensions)
    return LabelledMatrix(array, names, ids)


def _from_anndata(group: Any, path: Path, inner: str) -> LabelledMatrix:
    """Take X, a layer or raw. Nothing else is read, and a dense or CSC matrix stays on disk."""
    anndata = require("anndata", "anndata", "Reading an AnnData file")
    choices, chosen = _matrices_of(group), {"": "X", "raw/X": "raw"}.get(inner, inner)
    if chosen not in choices and not chosen.startswith("obsm/"):
        trouble = f"has no matrix {chosen}" if inner else "has no X"
        raise Refusal(f"{path} {trouble}. Name X, a layer or raw: {_paths(path, choices) or 'it has none'}.")
    others = [one for one in choices if one != chosen]
    remarks = (f"Read X of {path.name}. To read another matrix, name it: {_paths(path, others)}.",)
    if _is_array(group["obs"]):  # written before anndata 0.7
        whole = anndata.read_h5ad(path)
        part = whole.raw if chosen == "raw" else whole
        matrix = whole.layers[chosen.partition("/")[2]] if chosen.startswith("layers/") else part.X
        names, ids = part.var_names, whole.obs_names
    else:
        node = group["raw/X" if chosen == "raw" else chosen]
        matrix = node if _is_array(node) else anndata.io.sparse_dataset(node)
        ids, names = (
            _index_of(group[one], anndata) for one in ("obs", "raw/var" if chosen == "raw" else "var")
        )
    is_embedding = chosen.startswith("obsm/")
    return LabelledMatrix(
        matrix, None if is_embedding else names, ids, remarks if others and not inner else ()
    )


def _index_of(table: Any, anndata: Any) -> pd.Index:
    name = table.attrs["_index"]
    return pd.Index(anndata.io.read_elem(table[name]), dtype=object, name=None if name == "_index" else name)
