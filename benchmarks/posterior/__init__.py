"""Credible sets and inclusion probabilities beside susieR's, with effects planted on real columns."""
