"""Example data, and the simulation designs of Fan, Samworth and Wu (2009)."""

from smisis.datasets._examples import load_leukemia, load_srbct
from smisis.datasets._simulate import simulate

__all__ = ["load_leukemia", "load_srbct", "simulate"]
