"""Example data, and the simulation designs of Fan, Samworth and Wu (2009)."""

from smisis.datasets._simulate import simulate

__all__ = ["simulate"]
