"""How large a formula or a model may grow. Each limit is checked before the memory is asked for."""

FORMULA_CHARACTERS = 2_000_000
EXPRESSION_CHARACTERS = 10_000
NESTING = 50
EXPANDED_TERMS = 200_000
BUILT_TERMS = 20_000
FACTORS_IN_TERM = 8
FACTOR_LEVELS = 1_000
DOT_LEVELS = 50
TERM_COLUMNS = 5_000
BUILT_BYTES = 2 * 2**30
OBSERVATIONS = 2_000_000  # that freq_weights may stand for, where their rows are written out
# Rows whose kinship matrix is held and decomposed; that a given dense one may have; and under kinship=True.
KINSHIP_ROWS_HELD, KINSHIP_ROWS_GIVEN, KINSHIP_ROWS = 5_000, 30_000, 200_000
CROSSED_LABELS = 5_000  # of the random intercepts that cross the one with the most labels

_WIDE_FORMS = "For many columns write `.`, `.**2` or `x:.`, which are never written out."


def refuse_past(limit: int, count: int, what: str, remedy: str = _WIDE_FORMS) -> None:
    if count > limit:
        raise ValueError(f"{what}: {count:,}, past the limit of {limit:,}. {remedy}")


def refuse_large_matrix(n_rows: int, n_columns: int, what: str) -> None:
    refuse_past(
        BUILT_BYTES,
        8 * n_rows * n_columns,
        f"Bytes needed for {what} ({n_rows:,} rows, {n_columns:,} columns)",
        f"Use fewer levels or interactions. {_WIDE_FORMS}",
    )
