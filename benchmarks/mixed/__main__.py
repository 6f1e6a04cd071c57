"""python -m benchmarks.mixed [--draws 40] [selection] [follow-ups] [large]"""

import argparse
import warnings

import numpy as np
import pandas as pd

from benchmarks.mixed import large
from benchmarks.mixed.designs import DESIGNS


def selection(draw):
    """True and false terms with and without the mixed model, and how often its intervals cover."""
    plain, mixed, true = draw.model().fit(), draw.model(**draw.options).fit(), set(draw.effects)
    found = sorted(true & set(mixed.selected))
    limits, effects = mixed.conf_int().loc[found], [draw.effects[name] for name in found]
    return {
        "plain, found": len(true & set(plain.selected)) / len(true) if true else np.nan,
        "plain, false": len(set(plain.selected) - true),
        "mixed, found": len(found) / len(true) if true else np.nan,
        "mixed, false": len(set(mixed.selected) - true),
        "estimate / truth": (mixed.params[found] / effects).mean(),
        "covered": ((limits[0] < effects) & (effects < limits[1])).mean(),
    }


def follow_ups(draw):
    """The errors of the follow-ups. Five sixths of the rows are fitted, and the others test
    `cross_validate`."""
    is_new, true = np.arange(len(draw.y)) % 6 == 0, set(draw.effects)
    labels = draw.options.get("random")
    options = draw.options if labels is None else {"random": labels[~is_new]}
    res = draw._replace(y=draw.y[~is_new], x=draw.x[~is_new]).model(**options).fit()
    tested = res.split_inference(n_repeats=20, rng=0).pvalues
    significant, sets = set(tested.index[tested < 0.05]), res.posterior(0).credible_sets()
    predicted = res.predict(draw.x[is_new], random=None if labels is None else labels[is_new])
    return {
        "split_inference, any false": bool(significant - true),
        "split_inference, found": len(significant & true) / len(true) if true else np.nan,
        "stability, false": len(set(res.stability(n_pairs=10, rng=0).selected) - true),
        "credible sets": len(sets),
        "of them false": sum(true.isdisjoint(terms) for terms in sets),
        "deviance, cross-validated": res.cross_validate(rng=0).scores.loc["deviance", "estimate"],
        "deviance, new rows": res.family.deviance(draw.y[is_new], predicted) / is_new.sum(),
    }


def tabulate(measure, names, n_draws):
    rows = {}
    for number, name in enumerate(names):
        draws = (DESIGNS[name](np.random.default_rng([number, seed])) for seed in range(n_draws))
        rows[name] = pd.DataFrame(map(measure, draws)).mean()
    print(pd.DataFrame(rows).T.round(2).to_string(), "\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["selection", "follow-ups"])
    parser.add_argument("--draws", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if "selection" in arguments.parts:
        tabulate(selection, DESIGNS, arguments.draws)
    if "follow-ups" in arguments.parts:
        chosen = ["litters", "litters, two classes", "siblings", "siblings, no true term"]
        tabulate(follow_ups, chosen, arguments.draws)
    if "large" in arguments.parts:
        large.run(20_000, 100_000)
