from smisis._core.results.plots.response import Predictor, plot_term  # noqa: F401  # TEMPORARY
