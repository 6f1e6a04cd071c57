"""Simulated PLINK filesets."""

from pathlib import Path

import numpy as np
import pandas as pd

COUNTS = np.array([2, 1, 1, 0])  # by code; a missing call counts as 1 in the response
N_CAUSAL = 4


def write_bed(path: Path, n: int, p: int, rng: np.random.Generator, rare: bool = False) -> pd.DataFrame:
    """Gives the causal SNPs, which are spread over the commoner half. 0.5% of the genotypes are missing.

    Minor allele frequencies fall evenly from 50% to 1% or, if `rare`, by a constant factor to 0.05%.
    """
    step = p // 100
    causal = np.linspace(7, p // (8 if rare else 2), N_CAUSAL).astype(int)
    with path.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for frequency in np.geomspace(0.5, 0.0005, 100) if rare else np.linspace(0.5, 0.01, 100):
            # A pool of genotypes, sixteen to a word, is far quicker to draw from than the genotypes are.
            codes = np.array([3, 2, 0], np.uint32)[rng.binomial(2, frequency, (2**14, 16))]
            codes[rng.random(codes.shape) < 0.005] = 1
            pool = (codes << np.arange(0, 32, 2, dtype=np.uint32)).sum(axis=1, dtype=np.uint32)
            file.write(pool[rng.integers(len(pool), size=step * n // 16, dtype=np.uint16)])
    path.with_suffix(".fam").write_text("".join(f"0 s{row} 0 0 0 -9\n" for row in range(n)))
    path.with_suffix(".bim").write_text("".join(f"1\trs{at}\t0\t{at + 1}\tA\tG\n" for at in range(p)))
    lines = np.memmap(path, np.uint8, "r", 3, (p, n // 4))[causal]
    counts = COUNTS[(lines[..., None] >> [0, 2, 4, 6] & 3).reshape(N_CAUSAL, n)]
    return pd.DataFrame(counts.T, [f"s{row}" for row in range(n)], [f"rs{at}" for at in causal])


def phenotypes(causal: pd.DataFrame, n_covariates: int, rng: np.random.Generator) -> pd.DataFrame:
    """A case-control trait, whose effects shrink with the rows so that their z statistics stay the same."""
    n = len(causal)
    names = [f"c{at}" for at in range(n_covariates)]
    frame = pd.DataFrame(rng.standard_normal((n, n_covariates)), causal.index, names)
    signal = (causal - causal.mean()) @ np.resize([1, -1], N_CAUSAL) * np.sqrt(2000 / n) + frame.sum(
        axis=1
    ) / 5
    return frame.assign(y=(rng.logistic(size=n) < signal).astype(int))
