"""The tables of docs/ordered-and-several.md: python benchmarks/ordered_and_several.py [--draws 200]

The last table needs R with glmnet.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import smisis
from smisis.datasets import simulate

TRUE = {"x1", "x2", "x3", "x4"}
LATENT_ERRORS = {
    "logit": lambda rng, n: rng.logistic(size=n),
    "probit": lambda rng, n: rng.normal(size=n),
    "cloglog": lambda rng, n: -rng.gumbel(size=n),
}
GLMNET = """
suppressMessages(library(glmnet))
data <- as.matrix(read.csv(commandArgs(TRUE), header = FALSE))
set.seed(1)
seconds <- system.time(
  fit <- cv.glmnet(data[, -(1:3)], data[, 1:3], family = "mgaussian", standardize.response = TRUE, nfolds = 5)
)[1]
cat(seconds, which(coef(fit, s = "lambda.1se")[[1]][-1] != 0))
"""


def case_2(design, n, seed, is_noise):
    """Give the columns, their linear predictor, and a generator for the errors."""
    data = simulate(design, n=n, rng=seed)
    x = np.ascontiguousarray(data.drop(columns="y"))
    return x, x[:, :4] @ list(data.attrs["coef"].values()) * (not is_noise), np.random.default_rng([seed, 1])


def fitted(y, x, family=None):
    start = time.process_time()
    return set(smisis.ISIS(y, x, family).fit(n_jobs=1).selected), time.process_time() - start


def ordinal(link, n, seed, is_noise):
    """Fit four classes, and for comparison the upper two against the lower two."""
    x, eta, rng = case_2("logistic2", n, seed, is_noise)
    latent = eta + LATENT_ERRORS[link](rng, n)
    y = np.searchsorted(np.quantile(latent, [0.25, 0.5, 0.75]), latent)
    return *fitted(y, x, smisis.Ordinal(link)), np.nan if is_noise else fitted(y > 1, x, "binomial")[1]


def responses(count, n, seed, is_noise):
    x, eta, rng = case_2("linear2", n, seed, is_noise)
    errors = (rng.normal(size=(n, count)) + rng.normal(size=(n, 1))) / np.sqrt(2)
    return np.outer(eta, rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count)) + errors, x


def several(count, n, seed, is_noise):
    """Fit the responses together, and for comparison one of them alone, times their number."""
    y, x = responses(count, n, seed, is_noise)
    return *fitted(y, x), np.nan if is_noise else count * fitted(y[:, seed % count], x)[1]


DESIGNS = {
    **{f'`Ordinal("{link}")`': (ordinal, link, 400) for link in LATENT_ERRORS},
    **{f"{count} responses": (several, count, 400) for count in (2, 3, 10)},
    **{f"{count} responses, 70 rows": (several, count, 70) for count in (3, 10)},
}


def print_selection(seeds):
    print(
        "| | hidden term found | exactly the true terms | empty on noise | CPU time |\n|---|---|---|---|---|"
    )
    for name, (design, *settings) in DESIGNS.items():
        design(*settings, 0, False)  # compiles
        rows = []
        for seed in seeds:
            (selected, *seconds), (on_noise, *_) = (design(*settings, seed, each) for each in (False, True))
            rows.append(("x4" in selected, selected == TRUE, not on_noise, *seconds))
        *shares, own, other = np.mean(rows, axis=0)
        print(f"| {name} |", *(f"{share:.2f} |" for share in shares), f"{own / other:.1f} |", flush=True)


def glmnet(y, x):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "data.csv"), np.column_stack([y, x]), "%.7g", ",")
        (script := Path(folder, "fit.R")).write_text(GLMNET)
        output = subprocess.run(["Rscript", script, path], capture_output=True, text=True, check=True).stdout
    seconds, *columns = output.split()
    return {f"x{at}" for at in columns}, float(seconds)


def print_beside_glmnet(seeds):
    print("\n| | all true terms found | false terms | CPU seconds |\n|---|---|---|---|")
    for name, method in (("smisis", fitted), ("glmnet", glmnet)):
        found = [method(*responses(3, 400, seed, False)) for seed in seeds]
        share, false, seconds = np.mean([(own >= TRUE, len(own - TRUE), cpu) for own, cpu in found], axis=0)
        print(f"| {name} | {share:.2f} | {false:.3g} | {seconds:.2g} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    draws = parser.parse_args().draws
    warnings.simplefilter("ignore")
    print_selection(range(2000, 2000 + draws))
    if shutil.which("Rscript"):
        print_beside_glmnet(range(2000, 2000 + max(draws // 10, 1)))


if __name__ == "__main__":
    main()
