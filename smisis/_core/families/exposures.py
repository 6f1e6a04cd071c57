"""An exposure given as an offset, or the other way round: one is logged, and the other is not."""

import numpy as np
from scipy.special import xlogy

from smisis._core.design.rows.parts import RowOptions
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats
from smisis._support.notes import Note

# The other reading must cut the deviance by this factor, and by this many times its mean a row.
_FACTOR, _EVIDENCE = 1.2, 25.0


def doubts_on_scale(sample: Sample, rows: RowOptions) -> list[Note]:
    if sample.y.min() < 0 or not sample.y.any():
        return []
    others = {}
    if rows.offset is not None and rows.offset.min() > 0:
        text = "its log does. An offset is added as it is; for a time or a size at risk, use exposure="
        others[f"The offset fits the response far worse than {text}."] = np.log(rows.offset) - rows.offset
    if rows.exposure is not None:
        text = "it would as an offset. Its log is taken; if it is a log already, use offset="
        others[f"The exposure fits the response far worse than {text}."] = rows.exposure - np.log(
            rows.exposure
        )
    given = _deviance(sample, sample.offset) if others else 0.0
    margin = max(_FACTOR, 1 + _EVIDENCE / len(sample.y))
    return [
        Note("option", text, alert=True)
        for text, change in others.items()
        if given > margin * _deviance(sample, sample.offset + change)
    ]


def _deviance(sample: Sample, offset: Floats) -> float:
    """Half Poisson's, with an intercept alone."""
    y, centred = sample.y, offset - offset.max()
    log_mean = centred + np.log(sample.mean(y) / sample.mean(np.exp(centred)))
    return sample.mean(xlogy(y, y) - y * log_mean)
