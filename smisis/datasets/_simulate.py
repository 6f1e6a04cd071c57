"""Simulate data whose true model is known."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from smisis._support.arrays import Floats
from smisis.datasets import _designs

_GENERAL = ("independent", "autoregressive", "block")
_BLOCK_SIZE = 10


def simulate(
    design: str,
    *,
    n: int | None = None,
    p: int = 1000,
    coef: Mapping[str, float] | ArrayLike | None = None,
    family: Any = None,
    rho: float | None = None,
    errors: str = "normal",
    rng: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw a data set whose true model is known.

    Parameters
    ----------
    design : str
        A design of Fan, Samworth and Wu (2009, section 4), named by its model and case: ``"logistic1"`` to
        ``"logistic3"``, ``"poisson1"`` to ``"poisson3"``, ``"linear3"``, ``"multiclass1"`` or
        ``"multiclass2"``. In Case 1 the columns are independent. In Case 2 they share a factor, and one true
        column is marginally independent of the response. Case 3 adds a weak, independent column.

        ``"linear1"`` (the coefficients of ``"logistic1"``), ``"linear2"`` (``"linear3"`` without x5) and
        ``"cox1"`` to ``"cox3"`` (the logistic coefficients, 30% censored) extend the paper's. The logistic
        coefficients also serve ``"ordinal1"`` to ``"ordinal3"`` (four grades, with the cut points -2, 0 and
        2), ``"matched1"`` to ``"matched3"`` (cases and controls, for ``strata="pair"``) and ``"competing1"``
        to ``"competing3"`` (two causes, of which the first follows `FineGray`). ``"multivariate1"`` to
        ``"multivariate3"`` have three responses, with 1, 0.5 and -0.25 times the linear coefficients, and
        errors whose correlation is 0.5.

        For a model of your own, the correlation of the standard normal columns: ``"independent"``,
        ``"autoregressive"`` (``rho ** abs(i - j)``) or ``"block"`` (`rho` within each ten columns).
    n : int, optional
        Rows. By default 200 for the Poisson designs, 70 for ``"linear3"`` and ``"multivariate3"``, and 400
        for the rest.
    p : int
        Predictors.
    coef : mapping or sequence, optional
        For your own model: ``{"Intercept": 1, "x7": 0.5}``, or the values for x1, x2, ... The default is
        pure noise.
    family : str or family, optional
        For your own model: ``"gaussian"`` (the default), ``"binomial"``, ``"poisson"``, ``"ordinal"`` or
        ``"cox"``, each with its canonical link; or ``"multivariate"``, ``"matched"`` or ``"fine_gray"``.
    rho : float, optional
        For ``"autoregressive"`` and ``"block"``; 0.5 by default.
    errors : {"normal", "t2", "contaminated"}
        The noise of a linear model: N(0, 1), Student's t on 2 degrees of freedom, or N(0, 1) with one row
        in ten drawn from N(0, 100).
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    pandas.DataFrame
        Columns ``y`` (or ``y1`` to ``y3``, or ``time`` and ``event`` or ``status``) and any ``pair``, then
        ``x1`` to ``xp``. Its ``attrs`` hold the truth: ``"support"`` (the names of the true columns),
        ``"coef"`` (name to value, or to a list with a value a class or response), ``"intercept"``, and the
        ``"formula"`` to fit.

    Examples
    --------
    >>> import smisis
    >>> smisis.datasets.simulate("logistic2", rng=0).attrs["support"]
    ['x1', 'x2', 'x3', 'x4']
    """
    _check_choice("design", design, [*_designs.NAMED, *_GENERAL])
    _check_choice("errors", errors, _designs.ERRORS)
    _check_count("p", p)
    if design in _GENERAL:
        model = _own_design(design, coef, family, rho, p)
    elif coef is None and family is None and rho is None:
        model = _designs.NAMED[design]
    else:
        raise ValueError(f"{design!r} fixes coef, family and rho. To set them, use one of {_GENERAL}.")
    if errors != "normal" and not model.outcome.has_errors:
        raise ValueError(f"errors={errors!r} is for linear models, and this one is {model.outcome.name}.")
    if len(model.coef) > p:
        raise ValueError(f"The model has a coefficient for x{len(model.coef)}, but p is {p}. Raise p.")
    n = model.n if n is None else n
    _check_count("n", n)
    return _draw(model, n, p, errors, np.random.default_rng(rng))


def _draw(model: _designs.TrueModel, n: int, p: int, errors: str, rng: np.random.Generator) -> pd.DataFrame:
    """Draw n rows of p predictors and their response, as a frame with the true model in its `attrs`."""
    floats = np.empty((1 + p, n))  # the spare row lets a real response share the predictors' block
    columns = rng.standard_normal(out=floats[1:])
    model.correlate(columns, rng)
    eta = model.intercept + columns[: len(model.coef)].T @ model.coef
    response = model.outcome.draw(eta, rng)
    if model.outcome.has_errors:
        _add_errors(response, partial(_designs.ERRORS[errors], rng, n))

    names = [f"x{j}" for j in range(1, p + 1)]
    first = next(iter(response))
    if response[first].dtype.kind == "f":
        floats[0] = response[first]
        frame = pd.DataFrame(floats.T, columns=[first, *names], copy=False)
    else:
        frame = pd.DataFrame(columns.T, columns=names, copy=False)
    for position, (name, values) in enumerate(response.items()):
        if name not in frame:
            frame.insert(position, name, values)

    coef = {name: value.tolist() for name, value in zip(names, model.coef, strict=False) if value.any()}
    frame.attrs = {
        "support": list(coef),
        "coef": coef,
        "intercept": model.intercept,
        "formula": model.outcome.formula,
    }
    return frame


def _add_errors(response: dict[str, Floats], draw: Callable[[], Floats]) -> None:
    """Add noise to the means. Several responses share half of its variance."""
    common = draw()
    for mean in response.values():
        mean += common if len(response) == 1 else (common + draw()) / np.sqrt(2)


def _own_design(design: str, coef: Any, family: Any, rho: float | None, p: int) -> _designs.TrueModel:
    intercept, values = _coefficients(coef, p)
    outcome = _outcome(family)
    return _designs.TrueModel(outcome, _correlation(design, rho), outcome.coefficients(values), intercept)


def _correlation(design: str, rho: float | None) -> _designs.Correlate:
    if design == "independent":
        if rho:
            raise ValueError("Independent columns take no rho. Use 'autoregressive' or 'block'.")
        return _designs.independent
    rho = 0.5 if rho is None else rho
    lowest = 0 if design == "block" else -1
    if not lowest <= rho <= 1:
        raise ValueError(f"rho must lie between {lowest} and 1 for {design!r}, not {rho!r}.")
    return _designs.blocks(rho, _BLOCK_SIZE) if design == "block" else _designs.autoregressive(rho)


def _outcome(family: Any) -> _designs.Outcome:
    """Return the distribution of the response for a family that is given by name, class or instance."""
    if family is None:
        return _designs.GAUSSIAN
    kind = family if isinstance(family, type) else type(family)
    name = (family if isinstance(family, str) else kind.__name__).lower().replace("_", "")
    _check_choice("family", name, _designs.OUTCOMES)
    if hasattr(family, "link") and _link_of(family) != _link_of(kind()):
        raise ValueError(f"simulate draws with the canonical link only. Use family={name!r}.")
    return _designs.OUTCOMES[name]


def _link_of(family: Any) -> Any:
    return family.link if isinstance(family.link, str) else type(family.link)


def _coefficients(coef: Any, p: int) -> tuple[float, Floats]:
    """Return the intercept, and the coefficients of x1, x2, ... up to the last that is not zero."""
    intercept = 0.0
    if isinstance(coef, Mapping | pd.Series):
        named = dict(coef)
        intercept = float(named.pop("Intercept", 0.0))
        coef = [0.0] * p
        for name, value in named.items():
            if not re.fullmatch(r"x[1-9][0-9]*", str(name)) or int(name[1:]) > p:
                raise ValueError(f"coef names {name!r}, but the names are 'Intercept' and 'x1' to 'x{p}'.")
            coef[int(name[1:]) - 1] = value
    values = np.asarray([] if coef is None else coef, dtype=float)
    if values.ndim != 1 or not np.isfinite([*values, intercept]).all():
        raise ValueError("coef must be finite numbers: a list for x1, x2, ..., or a dict such as {'x7': 2}.")
    return intercept, np.trim_zeros(values, "b")


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")


def _check_count(name: str, value: int) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")
