"""Data in which many columns each carry a little of the signal."""

import numpy as np
import pandas as pd


def dense(n=60, p=120, seed=0, effects=0.15):
    """The columns, the signal, and the generator that drew them."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=n)
    x = rng.normal(size=(n, p)) + effects * 3 * factor[:, None] * np.resize([1, -1], p)
    return pd.DataFrame(x).add_prefix("g"), 2 * factor, rng
