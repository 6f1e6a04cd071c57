from smisis._core.design.formula.scope import FUNCTIONS, RESERVED, listed_name  # noqa: F401  # TEMPORARY
