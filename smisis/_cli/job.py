"""One run of the command: check, read, fit or load, assess, print, write."""

import os
import sys
from argparse import Namespace
from typing import Any

import smisis._support.warning_filters  # noqa: F401
from smisis._cli.families import chosen_family
from smisis._cli.inputs import read_inputs, read_new_rows
from smisis._cli.outputs import analyses_wanted, check_outputs, write_outputs
from smisis._core.results import read_json
from smisis._core.results.analyses.assessment import Assessment
from smisis._core.search.selection import plan_from_options
from smisis._model import DATA_OPTIONS, ISIS
from smisis._support.threads import workers

_SEARCH_OPTIONS = (
    "variant",
    "penalty",
    "relax",
    "d",
    "step",
    "tune",
    "cv",
    "hierarchy",
    "max_iter",
    "preset",
    "cov_type",
)


def run(arguments: Namespace) -> None:
    (_load if arguments.load else _fit)(arguments)


def _load(arguments: Namespace) -> None:
    check_outputs(arguments)
    results = read_json(arguments.load)
    with workers(arguments.n_jobs):
        new = read_new_rows(arguments, results._record) if arguments.predict else None
        _print(str(results.summary()))
        write_outputs(arguments, None, results, Assessment(), new)


def _fit(arguments: Namespace) -> None:
    family, search = chosen_family(arguments), _given(arguments, _SEARCH_OPTIONS)
    if search.get("penalty") == "none":
        search["penalty"] = None
    if arguments.maxlags is not None:
        search["cov_kwds"] = {"maxlags": arguments.maxlags}
    iterate = not arguments.no_iteration
    plan_from_options(search, iterates=iterate)  # a misspelt option should not wait for a large file
    check_outputs(arguments)

    with workers(arguments.n_jobs):
        file, new = read_inputs(arguments)
        options = _given(arguments, DATA_OPTIONS)
        if file.has_genotypes:  # nearly every row lacks one, and those of a .bed are filled too
            options.setdefault("missing", "mean")
        if arguments.strata:
            options["strata"] = arguments.strata if len(arguments.strata) > 1 else arguments.strata[0]
        model = ISIS.from_formula(arguments.formula or "y ~ .", file.frame, family, **options)
    results = model.fit(iterate=iterate, rng=arguments.rng, n_jobs=arguments.n_jobs, **search)
    _print(str(results.summary()))
    assessment = Assessment()
    for kind in analyses_wanted(arguments):
        results._assess(assessment, [kind], arguments.rng, arguments.n_jobs)
        if analysis := assessment.first(kind):
            _print(f"\n{analysis.summary().as_text()}")
    write_outputs(arguments, model, results, assessment, new)


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # `| head` has seen enough, but the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
