"""The real data sets. Those marked as set aside had no part in developing any rule."""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from smisis.datasets import load_srbct


@dataclass(frozen=True)
class Data:
    family: str
    x: np.ndarray
    y: np.ndarray  # numbers, times, or classes counted from 0
    event: np.ndarray  # all ones unless the family is Cox's

    def take(self, rows: np.ndarray) -> "Data":
        return replace(self, x=self.x[rows], y=self.y[rows], event=self.event[rows])

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Data":
        """The response is in `y`, or in `time` and `event`. Labels, or up to ten values, are classes."""
        x = frame.drop(columns=["y", "time", "event"], errors="ignore").to_numpy(dtype=float)
        if "y" not in frame:
            return cls("cox", x, frame["time"].to_numpy(dtype=float), frame["event"].to_numpy(dtype=float))
        levels, codes = np.unique(frame["y"], return_inverse=True)
        if len(levels) > 10:
            return cls("gaussian", x, frame["y"].to_numpy(dtype=float), np.ones(len(x)))
        return cls("binomial" if len(levels) == 2 else "multinomial", x, codes, np.ones(len(x)))


def _from_r(name: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "set.csv")
        subprocess.run(["Rscript", Path(__file__).with_name("export.R"), name, path], check=True)
        return pd.read_csv(path)


def _survset(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The whole set, and its genes."""
    from SurvSet.data import SurvLoader

    frame = SurvLoader().load_dataset(name)["df"]
    clinical = ["num_age", "num_size", "num_grade", "num_erlev"]
    return frame, frame.filter(like="num_").drop(columns=clinical, errors="ignore")


def _survival(name: str) -> pd.DataFrame:
    frame, genes = _survset(name)
    return pd.concat([frame[["time", "event"]], genes], axis=1)


def _clinical(name: str, column: str, no: str, yes: str) -> pd.DataFrame:
    """Two classes, each a string of one-character codes."""
    frame, genes = _survset(name)
    y = frame[column].astype(str).map(dict.fromkeys(no, 0) | dict.fromkeys(yes, 1))
    return pd.concat([y.rename("y"), genes], axis=1)[y.notna()]


def _gene(name: str) -> pd.DataFrame:
    """The gene that varies most, from the others."""
    genes = _survset(name)[1]
    return genes.rename(columns={genes.var().idxmax(): "y"})


def _srbct(against_rest: str | None = None) -> pd.DataFrame:
    frame = pd.concat(load_srbct(), ignore_index=True)
    return frame if against_rest is None else frame.assign(y=frame["y"] == against_rest)


Loaders = dict[str, Callable[[], pd.DataFrame]]

DEVELOPMENT: Loaders = {
    "SRBCT RMS": partial(_srbct, "RMS"),
    "gse4335 ER": partial(_clinical, "gse4335", "fac_er_status", "0", "1"),
    "gse4335 grade": partial(_clinical, "gse4335", "fac_grade", "12", "3"),
    "vdv metastasis": partial(_clinical, "vdv", "event", "0", "1"),
    "SRBCT": _srbct,
    **{name: partial(_from_r, name) for name in ("Parkinson", "meats", "N3finemapping")},
    **{f"{name} gene": partial(_gene, name) for name in ("AML_Bull", "vdv", "DLBCL")},
    **{name: partial(_survival, name) for name in ("AML_Bull", "vdv", "NSBCD", "DLBCL", "DBCD")},
}
_IN_R = ("ALL BCR/ABL", "ALL hyperdiploid", "ALL relapse", "ALL drug resistance", "bladder CIS", "Alzheimer")
SET_ASIDE: Loaders = {
    **{name: partial(_from_r, name) for name in _IN_R},
    "gse1992 ER": partial(_clinical, "gse1992", "fac_er_positive", "0", "1"),
    "gse1992 grade": partial(_clinical, "gse1992", "fac_grade", "12", "3"),
    "gse3143 ER": partial(_clinical, "gse3143", "fac_erlev", "0", "123"),
    **{name: partial(_from_r, name) for name in ("ALL stage", "bladder type")},
    **{name: partial(_from_r, name) for name in ("ALL age", "gasoline", "Arabidopsis")},
    **{f"{name} gene": partial(_gene, name) for name in ("gse1992", "gse3143", "MCLcleaned")},
    **{name: partial(_survival, name) for name in ("MCLcleaned", "gse1992", "gse3143", "chop")},
}


def in_folder(folder: Path) -> Loaders:
    paths = sorted([*folder.glob("*.csv"), *folder.glob("*.csv.gz")])
    return {path.name.split(".csv")[0]: partial(pd.read_csv, path) for path in paths}
