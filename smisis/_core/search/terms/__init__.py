"""The candidate terms: one class for each kind, and all of them together under one run of ids."""
