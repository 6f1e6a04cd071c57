"""Compiled parsing of a line of numbers, for large files.

pandas' parser spends most of its time on per-column work when a table is wide, and is not correctly rounded
unless it is slower still. This one gives exactly what `float` gives, and leaves to Python any cell of which
it is not sure. The conversion is the first step of Lemire (2021), "Number parsing at a gigabyte per second".
"""

from fractions import Fraction

import numpy as np

from smisis._support.arrays import Array, Floats
from smisis._support.compiled import kernel

_MAX_EXPONENT = 200  # far from overflow and from subnormal numbers
_MAX_DIGITS = 19  # fit in 64 bits
_SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _E, _SMALL_E, _N, _A = b' "+-09EeNA'
_U = np.uint64


def _powers_of_ten() -> tuple[Array, Floats]:
    """Each power as its leading 64 bits, times a power of two."""
    leading, scales = [], []
    for exponent in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1):
        bits = (10 ** abs(exponent)).bit_length()
        shift = bits - 64 if exponent >= 0 else -bits - 63
        leading.append(int(Fraction(10) ** exponent / Fraction(2) ** shift))
        scales.append(2.0 ** (shift + 64))
    return np.array(leading, dtype=np.uint64), np.array(scales)


_LEADING_BITS, _SCALES = _powers_of_ten()
_HALVINGS = 0.5 ** np.arange(64)


@kernel
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    half, low = _U(32), _U(0xFFFFFFFF)
    middle = (a >> half) * (b & low) + ((a & low) * (b & low) >> half)
    other = (a & low) * (b >> half) + (middle & low)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@kernel
def _to_float(digits: np.uint64, exponent: int) -> float:
    """`digits * 10**exponent`, correctly rounded, or NaN if 64 bits cannot settle the rounding."""
    if digits == 0:
        return 0.0
    if abs(exponent) > _MAX_EXPONENT:
        return np.nan
    shift = 0
    for step in (32, 16, 8, 4, 2, 1):
        move = step * (digits >> _U(64 - step) == 0)
        digits <<= _U(move)
        shift += move
    product = _high_product(digits, _LEADING_BITS[exponent + _MAX_EXPONENT])  # too low by less than 2
    spare = _U(10) + (product >> _U(63))  # bits beyond a float's 53
    halfway = _U(1) << (spare - _U(1))
    rest = product & ((halfway << _U(1)) - _U(1))
    if halfway - _U(2) <= rest <= halfway:
        return np.nan
    rounded = np.int64((product >> spare) + _U(rest > halfway))
    return rounded * float(halfway << _U(1)) * _HALVINGS[shift] * _SCALES[exponent + _MAX_EXPONENT]


@kernel
def _read_number(line: Array, at: int, decimal: int) -> tuple[float, int]:
    """The number that starts at `at`, or NaN, and where it ends."""
    negative = line[at] == _MINUS
    at += negative or line[at] == _PLUS
    digits, count, significant, exponent, past_mark = _U(0), 0, 0, 0, 0
    while True:
        if _ZERO <= line[at] <= _NINE:
            digits = digits * _U(10) + _U(line[at] - _ZERO)
            count += 1
            significant += digits != 0 or significant > 0
            exponent -= past_mark
        elif line[at] == decimal and not past_mark:
            past_mark = 1
        else:
            break
        at += 1
    if count == 0 or significant > _MAX_DIGITS:
        return np.nan, at
    if line[at] == _E or line[at] == _SMALL_E:
        sign = -1 if line[at + 1] == _MINUS else 1
        at += 1 + (sign < 0 or line[at + 1] == _PLUS)
        start, power = at, 0
        while _ZERO <= line[at] <= _NINE and at < start + 4:
            power = 10 * power + line[at] - _ZERO
            at += 1
        if at == start:
            return np.nan, at
        exponent += sign * power
    value = _to_float(digits, exponent)
    return -value if negative else value, at


@kernel
def scan(line: Array, sep: int, decimal: int, values: Floats, unread: Array, starts: Array) -> int:
    """Parse a line that ends with `sep` and a zero byte, and count its cells; -1 if they do not fit.

    Cell j runs from `starts[j]` to the separator before `starts[j + 1]`. Unless `unread`, it is in `values`.
    """
    at, count, end = 0, 0, len(line) - 1
    while at < end:
        if count == len(values):
            return -1
        starts[count] = at
        while line[at] == _SPACE:
            at += 1
        quoted = line[at] == _QUOTE
        first = at + quoted
        values[count], at = _read_number(line, first, decimal)
        if at == first and line[at] == _N and line[at + 1] == _A:
            at += 2
            sure = True
        else:
            sure = at == first or not np.isnan(values[count])
        if quoted:
            sure = sure and line[at] == _QUOTE and line[at + 1] == sep
            while at < end and (line[at] != _QUOTE or line[at + 1] == _QUOTE):
                at += 1 + (line[at] == _QUOTE)
            at += 1
        while at < end and line[at] != sep:
            sure = sure and line[at] == _SPACE
            at += 1
        if at >= end:
            return -1
        unread[count] = not sure
        at += 1
        count += 1
    starts[count] = at
    return count
