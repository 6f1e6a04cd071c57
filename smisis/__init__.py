"""Variable selection for data with far more columns than rows."""
