"""Import this before statsmodels, whose first import would put its warning filters ahead of the user's.

smisis imports statsmodels late, by which time the user may have asked to ignore or to raise its warnings.
"""

import importlib
import warnings
from typing import Any


def _import_behind_the_users_filters() -> None:
    before = list(warnings.filters)
    importlib.import_module("statsmodels.tools.sm_exceptions")
    filters: Any = warnings.filters
    added = [one for one in filters if one not in before and one[2].__module__.startswith("statsmodels.")]
    filters[:] = [one for one in filters if one not in added] + added


_import_behind_the_users_filters()
