"""Time read_table beside pandas.read_csv on wide files: python benchmarks/reading.py [ROWS COLUMNS]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from smisis._files import read_table

SPELLINGS = {"4 decimals": "{:.4f}".format, "17 digits": repr}


def write(path, values, spell):
    with path.open("w") as file:
        print("y", *(f"x{j}" for j in range(values.shape[1])), sep=",", file=file)
        for i, row in enumerate(values):
            print("ab"[i % 2], ",".join(map(spell, row.tolist())), sep=",", file=file)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main(rows=200, columns=100_000):
    values = np.random.default_rng(0).standard_normal((rows, columns))
    readers = {
        "read_table": read_table,
        "read_csv": pd.read_csv,
        "read_csv(low_memory=False)": lambda path: pd.read_csv(path, low_memory=False),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wide.csv"
        for name, spell in SPELLINGS.items():
            write(path, values, spell)
            print(f"{rows} x {columns:,}, {name}, {path.stat().st_size / 1e6:.0f} MB (processor time)")
            for reader, read in readers.items():
                print(f"  {reader:28}{seconds(read, path):6.1f} s", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
