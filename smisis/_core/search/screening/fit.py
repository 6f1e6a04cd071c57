from smisis._core.search.screening.deviance import Fit as Fit  # TEMPORARY
