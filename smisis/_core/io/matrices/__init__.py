"""Readers of matrices too large to be tables: genotypes, single-cell counts and wide Parquet files."""
