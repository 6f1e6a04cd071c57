"""The rules that tune for prediction."""

from smisis._prediction.averaging import Average, averaged

__all__ = ["Average", "averaged"]
