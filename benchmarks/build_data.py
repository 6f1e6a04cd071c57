"""Rebuild data/ from its sources: python benchmarks/build_data.py ISLP_WHEEL GOLUB_RDATA

Needs the rdata package. data/README.md says where the two inputs come from.
"""

import sys
import zipfile
from pathlib import Path

import pandas as pd
import rdata

DATA = Path(__file__).parents[1] / "data"
# ISLP codes the classes 1 to 4. Their counts, 8, 23, 12 and 20 in the training set, identify them.
SRBCT_CLASSES = {1: "NHL", 2: "EWS", 3: "NB", 4: "RMS"}


def write(name, classes, genes):
    table = pd.concat([classes.rename("y"), genes], axis=1)
    table.to_csv(
        DATA / f"{name}.csv.gz", index=False, lineterminator="\n", compression={"method": "gzip", "mtime": 0}
    )


def main(islp_wheel, golub_rdata):
    with zipfile.ZipFile(islp_wheel) as wheel:
        for part in ("train", "test"):
            genes = pd.read_csv(wheel.open(f"ISLP/data/Khan_x{part}.csv"), float_precision="round_trip")
            codes = pd.read_csv(wheel.open(f"ISLP/data/Khan_y{part}.csv"))["x"]
            write(f"srbct_{part}", codes.map(SRBCT_CLASSES), genes)

    golub = rdata.read_rda(golub_rdata, default_encoding="ascii")
    probes = golub["golub.gnames"].reshape((-1, 3), order="F")[:, 2]
    classes = pd.Series(golub["golub.cl"]).map({0: "ALL", 1: "AML"})
    write("leukemia", classes, pd.DataFrame(golub["golub"].T, columns=probes))


if __name__ == "__main__":
    main(*sys.argv[1:])
