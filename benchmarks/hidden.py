"""The tables of docs/hidden-structure.md: python benchmarks/hidden.py [--draws 20] [PART ...]"""

import argparse
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import smisis
from smisis._core.search import pairs as pair_search

N, P = 300, 2000
SIGNS = np.array([1, -1, 1, -1])


def noise(rng, n=N, p=P, rho=0.0):
    x = rng.standard_normal((n, p))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], x, axis=1) if rho else x


def respond(rng, eta, family):
    if family == "binomial":
        return rng.binomial(1, expit(2.5 * eta))
    if family == "poisson":
        return rng.poisson(np.exp(1 + eta / 2))
    if family == "cox":
        return np.column_stack([rng.exponential(np.exp(-1.2 * eta)), rng.random(len(eta)) < 0.8])
    return eta + rng.standard_normal(len(eta))


def draw(rng, x, true, effects, extra=0.0, family="gaussian"):
    columns = x[:, true]
    eta = (columns - columns.mean(axis=0)) / columns.std(axis=0) @ effects + extra
    return respond(rng, eta, family), x, family, true


def factors(rng, sizes, rho=0.0, family="gaussian", n=N):
    hidden = rng.standard_normal((n, len(sizes)))
    x = noise(rng, n, rho=rho) + hidden * sizes @ rng.standard_normal((len(sizes), P))
    confounding = hidden.sum(axis=1) * np.sqrt(3 / max(len(sizes), 1))
    return draw(rng, x, [0, 500, 1000, 1500], 0.8 * SIGNS, confounding, family)


def batches(rng):
    batch = rng.integers(12, size=N)
    x = noise(rng) + 0.5 * rng.standard_normal((12, P))[batch]
    return draw(rng, x, [0, 1, 2, 3], 0.6 * SIGNS, 1.5 * rng.standard_normal(12)[batch])


def ancestry(rng, drift):
    population, base, size = rng.integers(3, size=2 * N), rng.uniform(0.15, 0.85, P), 1 / drift - 1
    x = rng.binomial(2, rng.beta(size * base, size * (1 - base), (3, P))[population]).astype(float)
    return draw(rng, x, [0, 1, 2, 3], 0.4 * SIGNS, 1.5 * population)


def curves(rng, family="gaussian", skewed=False):
    x = noise(rng, N if family == "gaussian" else 2 * N)
    eta = 0.6 * x[:, 0] ** 2 + 1.2 * np.cos(2 * x[:, 1]) - np.abs(x[:, 2]) + 0.6 * x[:, 3]
    return respond(rng, eta, family), np.exp(x / 2) if skewed else x, family, [0, 1, 2, 3]


def lines(rng, size=0.5):
    return draw(rng, noise(rng), [0, 1, 2, 3] if size else [], size * SIGNS[: 4 * bool(size)])


def pairs(rng, rho, p=P, family="gaussian", background=0.0, adjacent=False, genotypes=False):
    """Two pairs, of which only the differences matter. Each difference has a standard deviation of 0.63."""
    x = noise(rng, p=p, rho=background)
    true = rng.choice(p // 2, 4, replace=False) * 2
    true[1::2] = true[::2] + 1 if adjacent else true[1::2]
    first, second = true[::2], true[1::2]
    x[:, second] = rho * x[:, first] + np.sqrt(1 - rho**2) * rng.standard_normal((N, 2))
    if genotypes:
        x = np.digitize(x, [0, 1.3]).astype(float)
    differences = x[:, first] - np.sign(rho) * x[:, second]
    eta = 0.63 * (differences - differences.mean(axis=0)) / differences.std(axis=0) @ np.ones(2)
    return respond(rng, eta, family), x, family, true


LATENT = {
    "three factors": partial(factors, sizes=[0.6] * 3),
    "three factors, logistic, n = 600": partial(factors, sizes=[0.6] * 3, family="binomial", n=600),
    "three factors, Cox": partial(factors, sizes=[0.6] * 3, family="cox"),
    "three factors, AR(0.9) columns": partial(factors, sizes=[0.6] * 3, rho=0.9),
    "three weak factors": partial(factors, sizes=[0.12] * 3),
    "ten factors of falling size": partial(factors, sizes=0.8 ** np.arange(1, 11)),
    "twelve batches": batches,
    "three populations, Fst 0.1": partial(ancestry, drift=0.1),
    "three populations, Fst 0.01": partial(ancestry, drift=0.01),
    "no factor": partial(factors, sizes=[]),
    "no factor, AR(0.9) columns": partial(factors, sizes=[], rho=0.9),
}
SMOOTH = {
    "three curves and a line": curves,
    "the same, skewed columns": partial(curves, skewed=True),
    "the same, logistic, n = 600": partial(curves, family="binomial"),
    "the same, Poisson, n = 600": partial(curves, family="poisson"),
    "the same, Cox, n = 600": partial(curves, family="cox"),
    "four lines": lines,
    "pure noise": partial(lines, size=0),
}
PAIRS = {
    **{f"r = {rho}": partial(pairs, rho=rho) for rho in (0.99, 0.95, -0.95, 0.9, 0.8, 0.6)},
    **{f"r = 0.95, {name}": partial(pairs, rho=0.95, family=name) for name in ("binomial", "poisson", "cox")},
    "r = 0.95, among AR(0.9) columns": partial(pairs, rho=0.95, background=0.9),
    "r = 0.95, cut into genotypes": partial(pairs, rho=0.95, genotypes=True),
    "r = 0.95, p = 20,000": partial(pairs, rho=0.95, p=20_000),
    "r = 0.95, p = 100,000": partial(pairs, rho=0.95, p=100_000),
    "r = 0.95, p = 100,000, adjacent": partial(pairs, rho=0.95, p=100_000, adjacent=True),
    "r = 0.8, p = 100,000": partial(pairs, rho=0.8, p=100_000),
    "pure noise, AR(0.95) columns": lambda rng: draw(rng, noise(rng, rho=0.95), [], np.empty(0)),
}


def without_pairs(model):
    with mock.patch.object(pair_search, "MOST_COLUMNS", 0):
        return model.fit()


def compare(designs, fits, draws):
    print(f"{'found, false':36}", *(f"{name:>14}" for name in fits))
    for name, make in designs.items():
        rows = []
        for seed in range(draws // 2 if "100,000" in name else draws):
            y, x, family, true = make(np.random.default_rng([1, seed]))
            model, names = smisis.ISIS(y, x, family), {f"x{j + 1}" for j in true}
            found = [set(fit(model).selected) for fit in fits.values()]
            rows.append([(len(each & names) / max(len(names), 1), len(each - names)) for each in found])
        print(f"{name:36}", *(f"{a:8.2f}{b:6.2f}" for a, b in np.mean(rows, axis=0)), flush=True)


def paper(name, rng):
    data = smisis.datasets.simulate(name, rng=rng)
    family = {"logi": "binomial", "pois": "poisson", "line": "gaussian"}[name[:4]]
    return data.pop("y"), data, family, None


def factor_check(draws):
    cases = ("logistic2", "logistic3", "poisson2", "poisson3", "linear3")
    for name, make in (LATENT | {case: partial(paper, case) for case in cases}).items():
        fired = 0
        for seed in range(draws):
            fit = smisis.ISIS(*make(np.random.default_rng([1, seed]))[:3]).fit()
            fired += fit.diagnostics().verdict["dependence"] == "warning"
        print(f"{name:36} warns in {fired} of {draws}", flush=True)


def cost():
    fits = {
        "no pairs": without_pairs,
        "default": lambda model: model.fit(),
        "latent": lambda model: model.fit(latent=3),
        "smooth": lambda model: model.fit(smooth=True),
    }
    for p, repeats in ((1000, 40), (100_000, 5)):
        rng, seconds = np.random.default_rng(0), []
        for _ in range(repeats + 1):
            y, x, family, _ = draw(rng, noise(rng, p, 400).T, [0, 1, 2, 3], 0.56 * SIGNS, family="binomial")
            seconds.append([])
            for fit in fits.values():
                start = time.process_time()
                fit(smisis.ISIS(y, x, family))
                seconds[-1].append(time.process_time() - start)
        print(
            f"400 x {p:,}:",
            *(f"{n} {s:.3f} s;" for n, s in zip(fits, np.median(seconds[1:], 0), strict=True)),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["latent", "factor", "smooth", "pairs", "cost"])
    parser.add_argument("--draws", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    default, draws = {"default": smisis.ISIS.fit}, arguments.draws
    parts = {
        "latent": lambda: compare(LATENT, default | {"auto": partial(smisis.ISIS.fit, latent="auto")}, draws),
        "factor": lambda: factor_check(draws),
        "smooth": lambda: compare(SMOOTH, default | {"smooth": partial(smisis.ISIS.fit, smooth=True)}, draws),
        "pairs": lambda: compare(PAIRS, {"no pairs": without_pairs} | default, draws),
        "cost": cost,
    }
    for part in arguments.parts:
        parts[part]()
