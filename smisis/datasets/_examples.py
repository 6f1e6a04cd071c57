"""The real data that ship with the package."""

from pathlib import Path

import pandas as pd

from smisis._core.io import read_table


def load_leukemia() -> pd.DataFrame:
    """Gene expression in 38 leukemia patients (Golub et al. 1999).

    Returns
    -------
    pandas.DataFrame
        The class in ``y`` (27 ``"ALL"``, 11 ``"AML"``), and 3,051 genes named by probe set.

    Notes
    -----
    From the Bioconductor package multtest, under the LGPL; see ``data/README.md``.

    Examples
    --------
    >>> import smisis
    >>> smisis.datasets.load_leukemia()["y"].value_counts().to_dict()
    {'ALL': 27, 'AML': 11}
    """
    return _load("leukemia")


def load_srbct() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Gene expression in 83 small round blue cell tumours (Khan et al. 2001).

    Returns
    -------
    train, test : pandas.DataFrame
        The published split, of 63 and 20 rows. The class is in ``y`` (``"EWS"``, ``"NB"``, ``"NHL"`` or
        ``"RMS"``), and the genes are ``V1`` to ``V2308``.

    Notes
    -----
    From the package ISLP, under a BSD licence; see ``data/README.md``.

    Examples
    --------
    >>> import smisis
    >>> [part.shape for part in smisis.datasets.load_srbct()]
    [(63, 2309), (20, 2309)]
    """
    return _load("srbct_train"), _load("srbct_test")


def _load(name: str) -> pd.DataFrame:
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "_data", package.parent / "data"
    return read_table((in_wheel if in_wheel.is_dir() else in_checkout) / f"{name}.csv.gz")
