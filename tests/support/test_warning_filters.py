import subprocess
import sys

import pytest

PROGRAM = """
import warnings, numpy as np
warnings.simplefilter("error", UserWarning)
{entry}
x = np.random.default_rng(0).normal(size=(60, 5))
y = np.r_[500, x[1:, 0] + x[:-1, 1]]
try:
    {fit}
except UserWarning as warning:
    print(warning)
"""


@pytest.mark.parametrize(
    ("entry", "fit"),
    [
        ("import smisis", "smisis.ISIS(y, x).fit()"),
        ("from smisis.sklearn import ISISRegressor", "ISISRegressor().fit(x, y)"),
    ],
)
def test_the_users_filter_outranks_those_of_statsmodels(entry, fit):
    program = PROGRAM.format(entry=entry, fit=fit)
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "lies so far out" in run.stdout
