from smisis._core.families.kernels import exp, log  # noqa: F401  # TEMPORARY
