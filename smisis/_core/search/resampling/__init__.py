"""Splits of the rows, the one way that work is repeated over them, and the one score of held-out rows."""
