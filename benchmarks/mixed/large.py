"""One fit of a large .bed under kinship=True, beside BOLT-LMM if it is installed."""

import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.mixed.designs import sibships

_FIT = """
import sys, pandas, smisis
trait = pandas.read_csv(sys.argv[1] + ".fam", sep=" ", usecols=[1, 5], names=["IID", "y"], index_col="IID")
res = smisis.isis("y ~ .", trait, columns=sys.argv[1] + ".bed", kinship=True, n_jobs=1)
print(f"selected {res.selected}, heritability {res.heritability:.3f}")
"""


def write_study(stem, n, p, rng, chunk=500):
    """Sibships of four. Ten variants explain 0.5% of the variance each, and all the others 40%."""
    large, small, true = np.zeros(n), np.zeros(n), np.linspace(0, p - 1, 10).astype(int)
    with open(f"{stem}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, p, chunk):
            genotypes = sibships(rng, n, chunk, 4).T
            scales = 1 / genotypes.std(axis=1).clip(min=0.1)
            small += rng.normal(size=chunk) * scales @ genotypes
            large += np.isin(first + np.arange(chunk), true) * scales @ genotypes
            codes = np.array([3, 2, 0], np.uint8)[genotypes].reshape(chunk, -1, 4)
            bed.write(
                (codes[..., 0] | codes[..., 1] << 2 | codes[..., 2] << 4 | codes[..., 3] << 6).tobytes()
            )
    y = 0.005**0.5 * large + 0.4**0.5 * small / small.std() + 0.55**0.5 * rng.normal(size=n)
    ids, at = [f"p{row}" for row in range(n)], np.arange(p)
    tables = {
        "fam": [ids, ids, 0, 0, 1, y],
        "bim": [at * 22 // p + 1, [f"v{each}" for each in at], 0, (at + 1) * 2000, "A", "C"],
    }
    for suffix, columns in tables.items():
        pd.DataFrame(dict(enumerate(columns))).to_csv(f"{stem}.{suffix}", sep=" ", header=False, index=False)
    return [f"v{each}" for each in true]


def timed(command):
    """Run a program. Gives what it printed, and its processor seconds."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return printed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run(n, p):
    with tempfile.TemporaryDirectory() as folder:
        stem = str(Path(folder, "study"))
        print("true", write_study(stem, n, p, np.random.default_rng(0)), flush=True)
        printed, seconds = timed([sys.executable, "-c", _FIT, stem])
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
        print(f"smisis: {seconds:.0f} s, {memory:.2f} GB; {printed}", flush=True)
        if shutil.which("bolt"):
            options = ["--phenoUseFam", "--lmmInfOnly", "--numThreads=1", f"--statsFile={stem}.stats"]
            printed, seconds = timed(["bolt", f"--bfile={stem}", *options])
            print(f"BOLT-LMM: {seconds:.0f} s;", *(line for line in printed.splitlines() if "h2g" in line))
