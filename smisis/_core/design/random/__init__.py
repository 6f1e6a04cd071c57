"""Random effects: `random=`, `kinship=` and ``(1 | label)`` become covariance matrices of the rows."""
