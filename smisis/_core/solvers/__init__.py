"""Batched Newton for many small fits, and the penalized path. Arrays in, arrays out."""
