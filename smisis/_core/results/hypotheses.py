from smisis._core.results.estimates import RegressionResults

HypothesisTests = RegressionResults  # TEMPORARY
