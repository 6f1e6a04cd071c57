from smisis._core.results.summaries.tables import number as number  # TEMPORARY
