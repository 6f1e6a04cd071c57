"""What right and wrong prior knowledge gain and cost: the table of docs/prior-knowledge.md.

    python -m benchmarks.prior_knowledge [--draws 60] [--families gaussian binomial cox] [--sis]

There are 200 rows and 1,000 independent normal columns. For penalty factors, five columns have an effect of
about four standard errors, and 20 columns get the factor 0.5. For groups, ten columns have one of about
three, and there are 100 groups of ten. Right knowledge has the true columns among those 20, or puts them in
one group. Wrong knowledge has only useless ones among them, or puts each true one in another group.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import smisis

N, P = 200, 1000
NAMES = np.array([f"x{at + 1}" for at in range(P)])
# The coefficient that is about one standard error, beside the other effects.
STANDARD_ERRORS = {"gaussian": 0.071, "binomial": 0.18, "cox": 0.085}


def groups(members):
    return {"term_groups": {f"set{at}": own.tolist() for at, own in enumerate(members)}}


DESIGNS = {
    "penalty factors": (
        np.full(5, 4.0),
        {
            "none": {},
            "right": {"penalty_factor": dict.fromkeys(NAMES[:20], 0.5)},
            "wrong": {"penalty_factor": dict.fromkeys(NAMES[-20:], 0.5)},
            "wrong, 0.05": {"penalty_factor": dict.fromkeys(NAMES[-20:], 0.05)},
        },
    ),
    "groups": (
        np.full(10, 3.0),
        {"none": {}, "right": groups(NAMES.reshape(-1, 10)), "wrong": groups(NAMES.reshape(10, -1).T)},
    ),
}


def response(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=N)
    if family == "binomial":
        return (eta + rng.logistic(size=N) > 0).astype(int)
    time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(4, N)
    return np.column_stack([np.minimum(time, censoring), time <= censoring])


def one_draw(family, design, seed, iterate):
    effects, knowledge = DESIGNS[design]
    rng = np.random.default_rng(seed)
    x, true = rng.normal(size=(N, P)), set(NAMES[: len(effects)])
    signal, noise = (
        smisis.ISIS(response(family, x[:, : len(effects)] @ effects * size, rng), x, family)
        for size in (STANDARD_ERRORS[family], 0.0)
    )
    for name, options in knowledge.items():
        selected, sets = signal.fit(iterate=iterate, **options).selected, options.get("term_groups", {})
        hits = [true.intersection(sets.get(term, [term])) for term in selected]
        yield {
            "design": design,
            "knowledge": name,
            "family": family,
            "true columns found": sum(map(len, hits)),
            "false terms": sum(not hit for hit in hits),
            "noise empty": not noise.fit(iterate=iterate, **options).selected,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--families", nargs="+", choices=list(STANDARD_ERRORS), default=list(STANDARD_ERRORS))
    parser.add_argument("--sis", action="store_true", help="screen once")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        row
        for design in DESIGNS
        for family in arguments.families
        for seed in range(arguments.draws)
        for row in one_draw(family, design, seed, not arguments.sis)
    ]
    print(
        pd.DataFrame(rows).groupby(["design", "family", "knowledge"], sort=False).mean().round(2).to_string()
    )


if __name__ == "__main__":
    main()
