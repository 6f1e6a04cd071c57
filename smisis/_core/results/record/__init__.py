"""A fit as plain values, and its stored form."""
