from smisis._core.design.frames.table import Subset as Subset  # TEMPORARY
