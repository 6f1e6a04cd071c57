"""R's objects, as rdata parses them, to pandas: a vector to a Series, and a matrix or data frame to a frame.

rdata's own conversion drops the names of factors and of text, and knows few classes. The attributes that are
read here are described in the manual "R Internals".
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io.messages import ReaderNotes, quote
from smisis._core.io.saved_objects import frame_of_sparse

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_SECONDS_IN_NANOSECONDS = 9e9  # the most that pandas' usual unit holds: the years 1685 to 2255
_MOST_SECONDS = (
    9e12  # that its microseconds hold, which is well past the 9999 that databases write for "never"
)
_RIGHT_CENSORED = ("right", "counting", "mright", "mcounting")


class RObjects:
    """A converter of the objects of one file. Text without a declared encoding is in `encoding`."""

    def __init__(self, rdata: Any, encoding: str, notes: ReaderNotes) -> None:
        self._rdata, self._encoding, self._notes = rdata, encoding, notes

    def of_file(self, root: Any) -> dict[str, Any]:
        """Give each object by name, with "a$b" for b in the list a. One that holds no data is None."""
        if root.info.type.name == "LIST":  # a workspace
            items = list(self._pairs(root))
        else:
            items = [("x", root)] if (members := self._members(root)) is None else members
        return dict(pair for name, node in items for pair in self._flattened(name, node))

    def _flattened(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        if (members := self._members(node)) is None:
            yield name, self._converted(name, node)
        for own, member in members or ():
            yield from self._flattened(f"{name}${own}", member)

    def _members(self, node: Any) -> list[tuple[str, Any]] | None:
        """Name the members of a plain list, by their place where their names do not tell them apart."""
        values, about = self._contents(node), self._attributes(node)
        if not isinstance(values, list) or "data.frame" in self._texts(about.get("class")):
            return None
        names = self._texts(about.get("names")) or [""] * len(values)
        if "class" in about and "call" in names:  # a fitted model, whose residuals must not pass for data
            return None
        is_repeat = pd.Index(names).duplicated()
        return [
            (f"{name or 'item'}{at + 1}_" if not name or is_repeat[at] else name, member)
            for at, (name, member) in enumerate(zip(names, values, strict=True))
        ]

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            yield self._symbol(node.tag), node.value[0]
            node = node.value[1]

    def _symbol(self, node: Any) -> str:
        return "" if node is None else str(self._text((node.referenced_object or node).value))

    def _text(self, node: Any) -> str | None:
        text = self._rdata.conversion.convert_char(node, default_encoding=self._encoding)
        if isinstance(text, bytes):
            text = text.decode("cp1252", "replace")
            self._notes.add("Read as cp1252: {}. If that is wrong, use encoding=.", quote(text))
        return None if text is None else str(text)

    def _texts(self, node: Any) -> list[Any]:
        values = None if node is None else self._contents(node)
        return [] if values is None else list(values)

    def _attributes(self, node: Any) -> dict[str, Any]:
        return dict(self._pairs(node.value[2] if node.info.type.name == "ALTREP" else node.attributes))

    def _contents(self, node: Any) -> Any:
        """Give a vector's values as an array, which may be masked; a list's members; or else None."""
        kind = node.info.type.name
        if kind == "STR":
            return np.array([self._text(one) for one in node.value], dtype=object)
        if kind == "ALTREP":
            return self._expanded(self._symbol(node.value[0].value[0]), node.value[1])
        return node.value if kind in ("LGL", "INT", "REAL", "VEC") else None

    def _expanded(self, form: str, state: Any) -> Any:
        """Write out a vector that R stores in a short form, such as 4:1 or as.character(numbers)."""
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            return (start + step * np.arange(int(length))).astype(int if form == "compact_intseq" else float)
        if form == "deferred_string":
            numbers, penalty = (self._contents(part) for part in state.value)
            return np.array(
                [_as_character(one, penalty[0]) for one in _plain(numbers).tolist()], dtype=object
            )
        if form.startswith("wrap_"):
            return self._contents(state.value[0])
        raise ValueError(f"a vector is stored as {form}, which only its own R package can write out")

    def _converted(self, name: str, node: Any) -> pd.Series | pd.DataFrame | None:
        values, about = self._contents(node), self._attributes(node)
        classes = self._texts(about.get("class"))
        if node.info.type.name == "S4":
            return self._of_package_matrix(classes[0], about) if "Dim" in about else None
        if isinstance(values, list):
            return self._data_frame(values, about) if "data.frame" in classes else None
        shape = tuple(self._texts(about.get("dim")))
        if values is None or len(shape) > 2:
            return None
        if "Surv" in classes and (kind := self._texts(about.get("type"))) and kind[0] not in _RIGHT_CENSORED:
            self._notes.add("Left out, since only right-censored times can be fitted: {}.", quote(name))
            return None
        if "Surv" in classes and (states := self._texts(about.get("states"))):
            # The status stays a number, by which cause= names it.
            codes = ", ".join(f"{code} is {quote(state)}" for code, state in enumerate(states, 1))
            self._notes.add(
                "The states of a Surv are numbered, with 0 for a censored time: {}. Give cause= the number.",
                f"in {quote(name)}, {codes}",
            )
        values, labels = self._typed(values, classes, about), self._labels(about.get("dimnames"))
        if len(shape) < 2:
            names = self._texts(about.get("names"))
            return pd.Series(values, pd.Index(names) if names else labels[0])
        if isinstance(values, np.ndarray):
            return pd.DataFrame(values.reshape(shape, order="F"), *labels)
        columns = {at: values[at * shape[0] : (at + 1) * shape[0]] for at in range(shape[1])}
        return pd.DataFrame(columns, labels[0]).set_axis(_or_numbers(labels[1], shape[1]), axis=1)

    def _labels(self, dimnames: Any) -> list[Any]:
        sides = [self._texts(side) for side in self._texts(dimnames)]
        return [pd.Index(side) if side else None for side in sides] or [None, None]

    def _typed(self, values: Any, classes: list[str], about: dict[str, Any]) -> Any:
        """Give the values that a vector's class makes of those that are stored."""
        if "integer64" in classes:  # the bits of each are stored as a double's
            whole = np.asarray(values, np.float64).view(np.int64)
            is_missing = whole == np.iinfo(np.int64).min
            return pd.arrays.IntegerArray(whole, is_missing) if is_missing.any() else whole
        if "factor" in classes:
            places, levels = pd.factorize(np.array(self._texts(about["levels"]), dtype=object))
            codes = np.append(-1, places)[np.ma.filled(values, 0)]
            return pd.Categorical.from_codes(codes, pd.Index(levels), ordered="ordered" in classes)
        if "Date" in classes or "POSIXct" in classes:
            return _times(_plain(values) * (_SECONDS["days"] if "Date" in classes else 1), "datetime64")
        if "difftime" in classes:
            return _times(_plain(values) * _SECONDS[self._texts(about["units"])[0]], "timedelta64")
        if np.ma.is_masked(values) and values.dtype == bool and "dim" not in about:
            return pd.arrays.BooleanArray(values.data, np.ma.getmaskarray(values))
        return _plain(values)

    def _data_frame(self, members: list[Any], about: dict[str, Any]) -> pd.DataFrame:
        names, columns = [], list[Any]()
        for name, member in zip(self._texts(about.get("names")), members, strict=True):
            column = self._converted(name, member)
            if isinstance(column, pd.Series):
                names.append(name)
                columns.append(column.values)
            elif column is not None:
                names += [f"{name}.{part}" for part in column.columns]
                columns += [values.array for _, values in column.items()]
            elif self._contents(member) is None or isinstance(self._contents(member), list):
                self._notes.add("Left out, since they hold no single value for each row: {}.", quote(name))
        if any(str(column.dtype).endswith("[us]") for column in columns):  # so that they can be subtracted
            columns = [
                one.astype(f"{one.dtype.kind}8[us]") if one.dtype.kind in "mM" else one for one in columns
            ]
        frame = pd.DataFrame(dict(enumerate(columns)), _row_names(self._contents(about["row.names"])))
        return frame.set_axis(pd.Index(names), axis=1)

    def _of_package_matrix(self, kind: str, slots: dict[str, Any]) -> pd.DataFrame | None:
        """Convert a matrix of the package Matrix. The letters of its class say how it is stored."""
        shape, labels = tuple(self._texts(slots["Dim"])), self._labels(slots.get("Dimnames"))
        stored: list[Any] = [
            _plain(self._contents(slots[name])) if name in slots else None for name in "ijpx"
        ]
        i, j, p, x = stored
        if kind[1:] == "geMatrix":
            return pd.DataFrame(x.reshape(shape, order="F"), *labels)
        if kind[1:2] not in ("g", "s", "t") or kind[2:] not in ("CMatrix", "RMatrix", "TMatrix"):
            return None
        if p is not None:
            others = np.repeat(np.arange(len(p) - 1), np.diff(p))
            i, j = (i, others) if j is None else (others, j)
        matrix = sparse.csc_array((np.ones(len(i)) if x is None else x.astype(float), (i, j)), shape)
        if kind[1] == "s":  # only one triangle is stored
            matrix = matrix + matrix.T - sparse.diags(matrix.diagonal())
        elif self._texts(slots.get("diag")) == ["U"]:  # a diagonal of ones is not
            matrix = matrix + sparse.identity(shape[0])
        return frame_of_sparse(matrix, *labels)


def _plain(values: Any) -> Any:
    """Give NaN for what is missing, and 64 bits to whole numbers."""
    if np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan)
    values = np.asarray(values)
    if values.dtype.kind == "f":  # R's NA is a NaN that signals, and so warns in arithmetic
        return np.where(np.isnan(values), np.nan, values)
    return values.astype(np.int64) if values.dtype.kind == "i" else values


def _or_numbers(labels: pd.Index | None, count: int) -> pd.Index:
    return pd.RangeIndex(count) if labels is None else labels


def _as_character(number: float, penalty: int) -> str | None:
    """Write a number as R does: to 15 digits, with an exponent if that saves over `penalty` characters."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    short = np.format_float_scientific(rounded, trim="-").replace(".e", "e")
    return short if len(fixed) > len(short) + penalty else fixed


def _times(seconds: Any, kind: str) -> Any:
    """Convert seconds to dates or durations, in a coarser unit if some are far off. Inf is missing."""
    is_known = np.abs(seconds) < _MOST_SECONDS
    microseconds = np.rint(np.where(is_known, seconds, 0) * 1e6).astype(np.int64).view(f"{kind}[us]")
    microseconds[~is_known] = "NaT"
    is_near = (np.abs(seconds[is_known]) < _SECONDS_IN_NANOSECONDS).all()
    return microseconds.astype(f"{kind}[ns]") if is_near else microseconds


def _row_names(stored: Any) -> pd.Index | None:
    """Give a data frame's row names, unless they are 1 to n, which R may store as NA and the count."""
    if stored.dtype == object:
        return pd.Index(stored)
    if np.ma.is_masked(stored) or np.array_equal(stored, np.arange(1, len(stored) + 1)):
        return None
    return pd.Index(_plain(stored))
