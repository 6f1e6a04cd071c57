"""Run the command: check the options, read the data, fit or load a model, print it, and write the outputs."""

import csv
import os
import re
import sys
from argparse import Namespace
from typing import Any

import smisis._support.warning_filters  # noqa: F401
from smisis._core.search import procedure_from_options

# isort: split
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from smisis._cli.inputs import read_inputs, read_new_rows
from smisis._cli.outputs import analyses_wanted, check_outputs, write_outputs
from smisis._core.design.formula.syntax import split_formula
from smisis._core.families import Cox, FineGray, Ordinal, Quantile, as_family
from smisis._core.results import read_json
from smisis._core.results.analyses.assessment import Assessment
from smisis._model import ISIS
from smisis._support.checks import one_of
from smisis._support.notes import listed
from smisis._support.threads import workers

# The flags that are passed on under their own names, to the model and to its `fit`.
_DATA_OPTIONS = (
    "keep", "columns", "missing", "max_missing", "transform", "offset", "exposure", "freq_weights",
    "var_weights", "groups", "kinship", "random", "latent", "smooth", "penalty_factor", "term_groups",
)  # fmt: skip
_SEARCH_OPTIONS = (
    "variant", "penalty", "relax", "d", "step", "tune", "cv", "hierarchy", "max_iter", "preset", "cov_type",
)  # fmt: skip

_GLMS = {
    family.__name__.lower(): family
    for family in families.Family.__subclasses__()
    if family.__module__.startswith("statsmodels.")
}
_LINKS = {
    "identity": links.Identity,
    "log": links.Log,
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
    "loglog": links.LogLog,
    "logc": links.LogC,
    "cauchy": links.Cauchy,
    "sqrt": links.Sqrt,
    "inverse": links.InversePower,
    "inverse-squared": links.InverseSquared,
}
_FAMILY_OF_SETTING = {"quantile": "quantile", "alpha": "negative-binomial", "var_power": "tweedie"}


def run(arguments: Namespace) -> None:
    if arguments.load:
        _load(arguments)
    else:
        _fit(arguments)


def _load(arguments: Namespace) -> None:
    """Print a stored fit, and write its outputs, such as predictions for new rows."""
    check_outputs(arguments)
    results = read_json(arguments.load)
    with workers(arguments.n_jobs):
        new = read_new_rows(arguments, results._record) if arguments.predict else None
        _print(str(results.summary()))
        write_outputs(arguments, None, results, Assessment(), new)


def _fit(arguments: Namespace) -> None:
    """Fit the model, run the follow-up analyses that were asked for, and write the outputs."""
    family, search = _chosen_family(arguments), _given(arguments, _SEARCH_OPTIONS)
    if search.get("penalty") == "none":
        search["penalty"] = None
    if arguments.maxlags is not None:
        search["cov_kwds"] = {"maxlags": arguments.maxlags}
    iterate = not arguments.no_iteration
    procedure_from_options(search, iterates=iterate)  # a misspelt option should not wait for a large file
    check_outputs(arguments)

    with workers(arguments.n_jobs):
        file, new = read_inputs(arguments)
        options = _given(arguments, _DATA_OPTIONS)
        if file.has_genotypes:  # nearly every row lacks one, and those of a .bed are imputed too
            options.setdefault("missing", "mean")
        if arguments.strata:
            options["strata"] = arguments.strata if len(arguments.strata) > 1 else arguments.strata[0]
        formula = arguments.formula or "y ~ ."
        frame = file.frame if arguments.order is None else _in_order(file.frame, formula, arguments.order)
        model = ISIS.from_formula(formula, frame, family, **options)
    results = model.fit(iterate=iterate, rng=arguments.rng, n_jobs=arguments.n_jobs, **search)
    _print(str(results.summary()))
    assessment = Assessment()
    for kind in analyses_wanted(arguments):
        results._assess(assessment, [kind], arguments.rng, arguments.n_jobs)
        if analysis := assessment.first(kind):
            _print(f"\n{analysis.summary().as_text()}")
    write_outputs(arguments, model, results, assessment, new)


def _in_order(frame: pd.DataFrame, formula: str, order: str) -> pd.DataFrame:
    """Return the frame with its response as an ordered categorical, which a file of text cannot hold."""
    name = split_formula(formula)[0].strip()
    if quoted := re.fullmatch(r"""Q\((["'])(.*)\1\)""", name):
        name = quoted[2]
    if name not in frame.columns:
        raise ValueError(f"--order needs a response that is one column of the data, and {name!r} is not.")
    wanted = [label.strip() for label in next(csv.reader([order], skipinitialspace=True))]
    found = {_as_typed(label): label for label in frame[name].dropna().unique()}
    if absent := [label for label in found if label not in wanted]:
        raise ValueError(
            f"--order lacks {listed(absent)}. List every class of {name!r}, with commas between."
        )
    if len(set(wanted)) < len(wanted):
        raise ValueError("--order names a class twice. List each once, from lowest to highest.")
    frame = frame.copy(deep=False)
    frame[name] = pd.Categorical(frame[name], [found[label] for label in wanted if label in found], True)
    return frame


def _as_typed(label: Any) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label).strip()


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # `| head` has seen enough, but the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _chosen_family(arguments: Namespace) -> Any:
    """Return the family of --family: its name, or an instance if other flags give it settings."""
    name = _spelling(arguments.family or ("binomial" if arguments.example else "gaussian"))
    settings = {key: value for key in _FAMILY_OF_SETTING if (value := getattr(arguments, key)) is not None}
    for key in settings:
        if name != _spelling(_FAMILY_OF_SETTING[key]):
            raise ValueError(f"--{key.replace('_', '-')} needs --family {_FAMILY_OF_SETTING[key]}.")
    if arguments.cause is not None or arguments.censored is not None:
        return _with_causes(name, arguments)
    if arguments.link is not None and name == "ordinal":
        return Ordinal(arguments.link)
    if arguments.link is not None:
        settings["link"] = _link(name, arguments.link)
    if name == "negativebinomial" and list(settings) == ["link"] and arguments.link.lower() == "log":
        settings = {}  # its default link; only the name means that alpha is estimated
    if not settings:
        as_family(name)  # a misspelt name should not wait for a large file
        return name
    return Quantile(arguments.quantile) if name == "quantile" else _GLMS[name](**settings)


def _with_causes(name: str, arguments: Namespace) -> Cox | FineGray:
    """Return the family that --cause and --censored are settings of."""
    statuses = _given(arguments, ("cause", "censored"))
    if arguments.link is None and (name == "finegray" or (name == "cox" and "censored" not in statuses)):
        return (Cox if name == "cox" else FineGray)(**statuses)
    raise ValueError(
        "--cause needs --family cox or fine-gray, and --censored fine-gray. Neither takes --link."
    )


def _spelling(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _link(family: str, name: str) -> links.Link:
    """Return the link of this name, if the family allows it."""
    if family not in _GLMS:
        raise ValueError(f"--link is for the families {', '.join(_GLMS)} and ordinal; not for {family!r}.")
    allowed = tuple(known for known, link in _LINKS.items() if issubclass(link, tuple(_GLMS[family].links)))
    return _LINKS[one_of(f"--link for {family}", name.lower(), allowed)]()
