"""exp and log for compiled loops. numba's own call libm one value at a time; these vectorize."""

from typing import Any

import numpy as np
from numba import types

from smisis._support.compiled import intrinsic, kernel

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@intrinsic(lambda x: np.float64(x).view(np.int64) if isinstance(x, float) else np.int64(x).view(np.float64))
def _reinterpret(context: Any, value: Any) -> Any:
    """The same 64 bits as an integer if they were a float, and the other way round."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


@kernel
def exp(x: float) -> float:
    """Good to about 1e-13, with the argument held to +-700."""
    x = min(max(x, -700.0), 700.0)
    twos = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    series = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r / 479001600)))
    series = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * series)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * series)))
    return series * _reinterpret((np.int64(np.int32(twos)) + 1023) << 52)


@kernel
def log(x: float) -> float:
    """For positive normal numbers."""
    bits = _reinterpret(x)
    twos = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (twos << 52))
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = 1 / 11 + t * (1 / 13 + t * (1 / 15 + t * (1 / 17 + t / 19)))
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * series))))
    return 2 * s * series + np.int32(twos) * 0.6931471805599453
