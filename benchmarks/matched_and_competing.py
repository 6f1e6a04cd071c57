"""The table of docs/matched-and-competing.md: python benchmarks/matched_and_competing.py [--draws 200]"""

import argparse
import time
import warnings
from functools import partial
from itertools import combinations

import numpy as np

import smisis
from smisis.datasets import simulate

TRUE = {"x1", "x2", "x3", "x4"}


def plain(design, simulated, family, seed, p, noise):
    data = (
        simulate("independent", family=simulated, p=p, rng=seed) if noise else simulate(design, p=p, rng=seed)
    )
    return partial(smisis.isis, data.attrs["formula"], data, family)


def matched(size, n_cases, seed, p, noise):
    """Draw each set's cases from the conditional likelihood."""
    data, rng = plain("logistic2", "binomial", None, seed, p, noise).args[1], np.random.default_rng([seed, 1])
    eta = sum(
        (value * data[name].to_numpy() for name, value in data.attrs["coef"].items()), np.zeros(len(data))
    )
    choices = np.array([np.isin(range(size), chosen) for chosen in combinations(range(size), n_cases)])
    utilities = eta.reshape(-1, size) @ choices.T
    data["y"] = choices[(utilities + rng.gumbel(size=utilities.shape)).argmax(axis=1)].ravel().astype(int)
    return partial(smisis.isis, "y ~ .", data, "binomial", strata=np.arange(len(data)) // size)


# By name: the design, and the one that its time is compared with.
DESIGNS = {
    "logistic": (partial(plain, "logistic2", "binomial", "binomial"), "logistic"),
    "pairs": (partial(matched, 2, 1), "logistic"),
    "1 case, 3 controls": (partial(matched, 4, 1), "logistic"),
    "2 cases, 3 controls": (partial(matched, 5, 2), "logistic"),
    "Cox": (partial(plain, "cox2", "cox", "cox"), "Cox"),
    "Cox(cause=1)": (partial(plain, "competing2", "fine_gray", smisis.Cox(cause=1)), "Cox"),
    "FineGray": (partial(plain, "competing2", "fine_gray", "fine_gray"), "Cox"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--columns", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    found = {name: [] for name in DESIGNS}
    for seed in range(999, 1000 + arguments.draws):  # the designs take turns, as the machine's speed drifts
        for name, (design, _) in DESIGNS.items():
            fit, start = design(seed, arguments.columns, False), time.process_time()
            selected, seconds = set(fit(n_jobs=1).selected), time.process_time() - start
            is_empty = not design(seed, arguments.columns, True)(n_jobs=1).selected
            found[name].append(("x4" in selected, selected == TRUE, is_empty, seconds))
    means = {name: np.mean(rows[1:], axis=0) for name, rows in found.items()}  # the first draw compiles
    print(
        "| | hidden term found | exactly the true terms | empty on noise | CPU time |\n|---|---|---|---|---|"
    )
    for name, (*shares, seconds) in means.items():
        ratio = seconds / means[DESIGNS[name][1]][-1]
        print(f"| {name} |", *(f"{share:.2f} |" for share in shares), f"{ratio:.1f} × {DESIGNS[name][1]} |")


if __name__ == "__main__":
    main()
