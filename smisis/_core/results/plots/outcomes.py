from smisis._core.results.plots.response import PlottedTerm, plot_term  # noqa: F401  # TEMPORARY

Predictor = PlottedTerm
