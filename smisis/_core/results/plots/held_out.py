from smisis._core.results.plots.response import HeldOut, panels, plot_held_out  # noqa: F401  # TEMPORARY
