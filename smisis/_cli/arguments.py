"""Define and check the command line. Nothing heavy is imported here, so that --help is quick."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from smisis._support.version import __version__

_USAGE = """smisis FORMULA FILE [options]
       smisis --example [options]
       smisis --load JSON --predict PATH --predictions CSV [options]"""
_DESCRIPTION = "Select variables by iterated sure independence screening, and print the fit."
_EXAMPLES = """examples:
  smisis --example --assess --report leukemia.html
  smisis "y ~ . - batch" data.csv --family binomial --coefficients coef.csv --save fit.json
  smisis --load fit.json --predict new.csv --predictions out.csv
  smisis "Surv(days, died) ~ ." genes.tsv --transpose --samples clinic.xlsx --family cox
  smisis "height ~ ." people.csv --id IID --columns study.bed --keep "age + C(sex)"
"""
_FAMILIES = (
    "gaussian (default), binomial, poisson, gamma, inverse-gaussian, negative-binomial, tweedie, huber, lad, "
    "quantile, hinge, exponential, multinomial, ordinal, cox or fine-gray"
)
_FILES = "CSV, TSV, xlsx, Parquet, R, Stata, SPSS, MATLAB, GEO, GCT, cBioPortal, featureCounts or PLINK text"
_COLUMNS = (
    "more predictors: .bed, .pgen, .bgen, .raw, .vcf, 10x, .h5ad, Zarr, .npy, .npz, Parquet or a table; "
    "or several, such as chr*.bed"
)
READING_OPTIONS = ("sep", "decimal", "encoding", "sheet", "skip_lines", "na_values")
_FOR_NEW_ROWS = ("transpose", "names_from", "id", "samples", "na_values")
_WITHOUT_FITTING = (
    "load",
    "report",
    "coefficients",
    "predict",
    "predictions",
    "times",
    "n_jobs",
    *_FOR_NEW_ROWS,
)
_FLAGS = {"formula": "FORMULA or FILE", "d": "-d", "rng": "--seed"}
_MOST_LINES_SKIPPED = 1_000_000
_FORMULA = re.compile(r"[^~-][^~]*~")


class _OneLineParser(argparse.ArgumentParser):
    """An argument parser that reports an error in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"smisis: error: {message.rstrip('.')}. See smisis --help.\n")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line, and exit with status 2 if its flags do not go together."""
    parser, argv = _parser(n_paths="+"), _with_kinship_after_formula(sys.argv[1:] if argv is None else argv)
    arguments = parser.parse_intermixed_args(argv)
    if arguments.file is None and not arguments.load:  # FILE may come after the path of --columns
        arguments = _parser(n_paths=1).parse_intermixed_args(argv)
    if problem := _conflict(arguments):
        parser.error(problem)
    return arguments


def _with_kinship_after_formula(argv: Sequence[str]) -> list[str]:
    """Move a --kinship that stands before the formula to the end, where it takes nothing for its path."""
    words = list(argv)
    formulas = [at for at, word in enumerate(words) if _FORMULA.match(word) and not os.path.exists(word)]
    if len(formulas) == 1 and words[: formulas[0]][-1:] == ["--kinship"]:
        words.append(words.pop(formulas[0] - 1))
    return words


def _parser(n_paths: int | str) -> argparse.ArgumentParser:
    """Make the parser, in which --columns and --predict-columns take `n_paths`."""
    parser = _OneLineParser(
        prog="smisis",
        usage=_USAGE,
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("formula", nargs="?", metavar="FORMULA", help='in quotes, such as "y ~ ."')
    parser.add_argument("file", nargs="?", type=_path, metavar="FILE", help=_FILES)
    parser.add_argument("--example", action="store_true", help="fit Golub's leukemia data")
    parser.add_argument("--load", type=_path, metavar="JSON", help="use a fit from --save, and do not fit")
    parser.add_argument("--version", action="version", version=f"smisis {__version__}")
    _add_model(parser)
    _add_search(parser)
    several = {"nargs": n_paths, "action": "extend"}
    _add_input(parser, several)
    _add_output(parser, several)
    return parser


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("--family", metavar="NAME", help=_FAMILIES)
    add("--link", metavar="NAME", help="a GLM's or the ordinal link, such as probit, cloglog or log")
    add("--order", metavar="LOW,...,HIGH", help="the response's classes, from lowest to highest")
    add("--quantile", type=float, metavar="Q", help="for the quantile family")
    add(
        "--alpha", type=float, metavar="A", help="the negative binomial's dispersion (estimated if not given)"
    )
    add("--var-power", type=float, metavar="P", help="the Tweedie family's variance power")
    add("--cause", metavar="STATUS", help="for cox and fine-gray: the status of the event, among several")
    add("--censored", metavar="STATUS", help="for fine-gray: the status of a censored time, if it is unclear")
    add("--keep", action="append", metavar="TERMS", help='terms always in the model, such as "age + C(sex)"')
    add("--offset", metavar="COLUMN", help="added to the linear predictor")
    add("--exposure", metavar="COLUMN", help="its log is added to the linear predictor")
    add("--freq-weights", metavar="COLUMN", help="how many cases each row stands for")
    add("--var-weights", metavar="COLUMN", help="each row's relative precision")
    add(
        "--strata",
        action="append",
        metavar="COLUMN",
        help="matched sets for binomial, or baseline hazards for cox and fine-gray; may be repeated",
    )
    add("--groups", metavar="COLUMN", help="rows with one label are not independent")
    add(
        "--kinship",
        nargs="?",
        const=True,
        type=_path,
        metavar="PATH",
        help="a mixed model for related samples, by a matrix of GCTA, PLINK or GEMMA, or else by the columns",
    )
    add(
        "--random",
        action="append",
        metavar="COLUMN",
        help="a random intercept for each label; may be repeated",
    )
    add(
        "--cov-type",
        metavar="NAME",
        help="nonrobust, HC0 to HC3, cluster, or HAC for rows in time order (checked against the data)",
    )
    add("--maxlags", type=int, metavar="N", help="for --cov-type HAC")
    add("--latent", type=_number_or_word, metavar="K", help="principal components to keep: a number or auto")
    add("--smooth", action="store_true", default=None, help="let a numeric column enter as a small spline")
    add(
        "--penalty-factor",
        type=_path,
        metavar="PATH",
        help="lines of a term and its weight: under 1 favours it, 0 keeps it",
    )
    add(
        "--term-groups",
        type=_path,
        metavar="PATH",
        help="sets of columns to select whole: GMT, or lines of a group and a column",
    )
    add("--missing", choices=["drop", "raise", "mean"], help="what to do about missing values (drop)")
    add("--max-missing", type=float, metavar="SHARE", help="set aside columns with more missing, such as 0.1")
    add("--transform", choices=["log2", "logcpm", "clr", "rank"], help="of the wide columns, not covariates")


def _add_search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search").add_argument
    add("--no-iteration", action="store_true", help="screen once (SIS)")
    add("--variant", choices=["vanilla", "var1", "var2"], help="var1 and var2 screen on split samples")
    add(
        "--penalty",
        type=_penalty,
        metavar="NAME",
        help="scad (default), mcp, lasso, adaptive-lasso, elastic-net or none",
    )
    add("-d", type=int, metavar="N", help="the most terms held at once")
    add("--step", type=_number_or_word, help="terms recruited a round: a number, fill or permutation")
    add(
        "--tune",
        type=_number_or_word,
        metavar="RULE",
        help="adaptive (default), ebic, bic, aic, cv, predict or a lambda",
    )
    add("--cv", type=_folds, metavar="FOLDS", help="for --tune cv or predict: a number, or a column of folds")
    add(
        "--relax",
        action=argparse.BooleanOptionalAction,
        help="refit the selected terms without the penalty (the default for scad and mcp)",
    )
    add("--hierarchy", action="store_true", default=None, help="keep the main effects of a chosen pair")
    add("--max-iter", type=int, metavar="N", help="the most rounds")
    add("--preset", choices=["paper"], help="the procedure as published in 2009")
    add("--seed", dest="rng", type=_seed, metavar="N", help="for splits, folds and permutations")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="threads")


def _add_input(parser: argparse.ArgumentParser, several: dict[str, Any]) -> None:
    add = parser.add_argument_group("input").add_argument
    add("--transpose", action="store_true", help="FILE has a row a variable and a column a sample")
    add("--names-from", metavar="COLUMN", help="with --transpose, the variables' names (the first column)")
    add("--id", metavar="COLUMN", help="the sample ids")
    add("--samples", type=_path, metavar="PATH", help="a table with the response, joined on sample id")
    add("--columns", type=_path, metavar="PATH", help=_COLUMNS, **several)

    spelling = parser.add_argument_group(
        "reading FILE",
        "Detected unless given. For the other tables, put samples- or predict- before\n"
        "any of these or before id, as in --samples-sheet.",
    )
    options: dict[str, dict[str, Any]] = {
        "sep": {"type": _separator, "metavar": "CHAR", "help": "the separator, or the word tab or space"},
        "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, . or ,"},
        "encoding": {"metavar": "NAME", "help": "the code page, such as cp1251"},
        "sheet": {"metavar": "NAME", "help": "a workbook's sheet, or a table in an R or MATLAB file"},
        "skip-lines": {
            "type": _line_numbers,
            "metavar": "LIST",
            "help": "lines to leave out, such as 1-3,40",
        },
        "na-values": {
            "action": "append",
            "metavar": "TEXT",
            "help": "a spelling of missing; may be repeated",
        },
    }
    for name, settings in options.items():
        spelling.add_argument(f"--{name}", **settings)
    for table in ("samples", "predict"):
        for name, settings in (options | {"id": {}}).items():
            hidden: dict[str, Any] = {**settings, "help": argparse.SUPPRESS}
            spelling.add_argument(f"--{table}-{name}", **hidden)


def _add_output(parser: argparse.ArgumentParser, several: dict[str, Any]) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--assess",
        action="store_true",
        help="also print and report held-out scores, inclusion probabilities and valid p-values",
    )
    for flag, metavar, text in [
        ("--report", "HTML", "one self-contained page"),
        ("--save", "JSON", "the fit, for --load or smisis.read_json"),
        ("--coefficients", "CSV", "the coefficients"),
        ("--ranking", "CSV", "every term by its marginal utility"),
        ("--scores", "CSV", "cross-validated scores, with intervals"),
        ("--inclusion", "CSV", "inclusion probabilities and credible sets"),
        ("--pvalues", "CSV", "p-values that allow for the selection"),
        ("--predict", "PATH", "a table of new rows, laid out like FILE"),
        ("--predict-columns", "PATH", "with --columns, the same columns for the new rows"),
        ("--predictions", "CSV", "the predictions for those rows"),
    ]:
        more = several if flag == "--predict-columns" else {}
        group.add_argument(flag, type=_path, metavar=metavar, help=text, **more)
    text = "for a survival fit, also predict the median time, and the curve at these times: 1,2.5,5"
    group.add_argument("--times", type=_times, metavar="LIST", help=text)


def _times(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give numbers with commas between them, not {text!r}") from None


def _conflict(arguments: argparse.Namespace) -> str | None:
    """Return the reason why these flags do not go together, or None if they do."""
    given = {name for name, value in vars(arguments).items() if value is not None and value is not False}
    if arguments.load:
        if problem := _conflict_with_load(given):
            return problem
        if "predict_columns" in given:  # a matrix can stand for the table
            if "predictions" not in given:
                return "--predict-columns needs --predictions"
            given.add("predict")
    elif arguments.example:
        if given & {"formula", "transpose", "id", "samples", "columns", *READING_OPTIONS}:
            return "--example brings its own formula and data, so it takes no FORMULA, FILE or input option"
    elif arguments.file is None:
        return 'give a formula and a file, as in: smisis "y ~ ." data.csv'
    elif "~" not in arguments.formula:
        return f'the formula comes first, in quotes, and has a ~, as in "y ~ ."; not {arguments.formula!r}'
    needs = {
        "predict": "predictions",
        "predictions": "predict",
        "times": "predict",
        "names_from": "transpose",
    }
    needs |= {name: name.partition("_")[0] for name in given if name.startswith(("samples_", "predict_"))}
    for name, needed in needs.items():
        if name in given and needed not in given:
            return f"--{name.replace('_', '-')} needs --{needed}"
    if "pvalues" in given and arguments.tune == "predict":
        return "--tune predict claims nothing of any one term, so it has no --pvalues"
    if "maxlags" in given and (arguments.cov_type or "").upper() != "HAC":
        return "--maxlags needs --cov-type HAC"
    if {"columns", "predict"} <= given and "predict_columns" not in given:
        return "with --columns, --predict needs --predict-columns, which may be the same file if it has ids"
    if {"transpose", "id"} <= given and "samples" not in given:
        return (
            "with --transpose the header holds the ids, so leave out --id (--names-from names the variables)"
        )
    return None


def _conflict_with_load(given: set[str]) -> str | None:
    """Return the reason why one of the `given` flags cannot go with --load, or None if all can."""
    for name in sorted(given - {"file"}):
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        is_of_a_table = name.startswith(("samples_", "predict_"))
        if name in (*READING_OPTIONS, "columns") and name not in _FOR_NEW_ROWS:
            return f"with --load there are only new rows, so write {flag} as --predict-{flag[2:]}"
        if name not in _WITHOUT_FITTING and not is_of_a_table:
            return f"--load neither fits nor has the training data, so it takes no {flag}"
        if (name in _FOR_NEW_ROWS or is_of_a_table) and name != "predict_columns" and "predict" not in given:
            return f"with --load, {flag} needs --predict"
    return None


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _number_or_word(text: str) -> int | float | str:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text.lower()


def _folds(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _penalty(text: str) -> str:
    return text.lower().replace("-", "_")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a whole number from 0 up, not {text!r}")
    return int(text)


def _separator(text: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text.lower(), text)


def _line_numbers(text: str) -> set[int]:
    """Parse a list of numbers and ranges, such as ``1-3,40``."""
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"([1-9]\d*)(?:-([1-9]\d*))?", part.strip())
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span[: _MOST_LINES_SKIPPED + 1]) <= _MOST_LINES_SKIPPED:
            raise argparse.ArgumentTypeError(f"give line numbers from 1, such as 1-3,40, not {text!r}")
        numbers.update(span)
    return numbers
