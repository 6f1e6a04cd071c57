"""A methods paragraph, written from the settings that a fit really used."""

from collections.abc import Sequence
from typing import Any

from smisis._core.design.rows.row_options import listed_names
from smisis._core.design.rows.transform import MEANINGS
from smisis._core.results.record.record import Record
from smisis._core.results.summaries import averages, knowledge
from smisis._core.results.summaries.summary import response_lines
from smisis._support.notes import Kind
from smisis._support.phrases import counted
from smisis._support.version import __version__

_REFERENCES = {
    "Akaike 1974": "Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions "
    "on Automatic Control 19, 716-723.",
    "Chen and Chen 2008": "Chen, J. and Chen, Z. (2008). Extended Bayesian information criteria for model "
    "selection with large model spaces. Biometrika 95, 759-771.",
    "Fan and Li 2001": "Fan, J. and Li, R. (2001). Variable selection via nonconcave penalized likelihood "
    "and its oracle properties. Journal of the American Statistical Association 96, 1348-1360.",
    "Fan and Lv 2008": "Fan, J. and Lv, J. (2008). Sure independence screening for ultrahigh dimensional "
    "feature space. Journal of the Royal Statistical Society B 70, 849-911.",
    "Fan, Feng and Song 2011": "Fan, J., Feng, Y. and Song, R. (2011). Nonparametric independence screening "
    "in sparse ultra-high-dimensional additive models. Journal of the American Statistical Association 106, "
    "544-557.",
    "Fan, Samworth and Wu 2009": "Fan, J., Samworth, R. and Wu, Y. (2009). Ultrahigh dimensional feature "
    "selection: beyond the linear model. Journal of Machine Learning Research 10, 2013-2038.",
    "Foster and George 1994": "Foster, D. P. and George, E. I. (1994). The risk inflation criterion for "
    "multiple regression. Annals of Statistics 22, 1947-1975.",
    "Liang and Zeger 1986": "Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using "
    "generalized linear models. Biometrika 73, 13-22.",
    "Meinshausen, Meier and Bühlmann 2009": "Meinshausen, N., Meier, L. and Bühlmann, P. (2009). P-values "
    "for high-dimensional regression. Journal of the American Statistical Association 104, 1671-1681.",
    "Newey and West 1987": "Newey, W. K. and West, K. D. (1987). A simple, positive semi-definite, "
    "heteroskedasticity and autocorrelation consistent covariance matrix. Econometrica 55, 703-708.",
    "Paul, Bair, Hastie and Tibshirani 2008": "Paul, D., Bair, E., Hastie, T. and Tibshirani, R. (2008). "
    "Preconditioning for feature selection and regression in high-dimensional problems. Annals of Statistics "
    "36, 1595-1618.",
    "Schwarz 1978": "Schwarz, G. (1978). Estimating the dimension of a model. Annals of Statistics 6, "
    "461-464.",
    "Shah and Samworth 2013": "Shah, R. D. and Samworth, R. J. (2013). Variable selection with error "
    "control: another look at stability selection. Journal of the Royal Statistical Society B 75, 55-80.",
    "Tibshirani 1996": "Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. Journal of "
    "the Royal Statistical Society B 58, 267-288.",
    "Wang, Sarkar, Carbonetto and Stephens 2020": "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. "
    "(2020). A simple new approach to variable selection in regression, with application to genetic fine "
    "mapping. Journal of the Royal Statistical Society B 82, 1273-1300.",
    "White 1980": "White, H. (1980). A heteroskedasticity-consistent covariance matrix estimator and a "
    "direct test for heteroskedasticity. Econometrica 48, 817-838.",
    "Zhang 2010": "Zhang, C.-H. (2010). Nearly unbiased variable selection under minimax concave penalty. "
    "Annals of Statistics 38, 894-942.",
    "Zou 2006": "Zou, H. (2006). The adaptive lasso and its oracle properties. Journal of the American "
    "Statistical Association 101, 1418-1429.",
    "Zou and Hastie 2005": "Zou, H. and Hastie, T. (2005). Regularization and variable selection via the "
    "elastic net. Journal of the Royal Statistical Society B 67, 301-320.",
}
_PENALTIES = {
    "scad": "the SCAD penalty (a = {a:g}; Fan and Li 2001)",
    "mcp": "the minimax concave penalty (a = {a:g}; Zhang 2010)",
    "lasso": "the lasso penalty (Tibshirani 1996)",
    "adaptive_lasso": "the adaptive lasso penalty (gamma = {gamma:g}; Zou 2006)",
    "elastic_net": "the elastic net penalty (L1 share {l1_ratio:g}; Zou and Hastie 2005)",
}
_CRITERIA = {
    "adaptive": "an extended BIC (after Chen and Chen 2008) whose bar falls as borderline terms accumulate",
    "ebic": "the extended BIC (gamma = {ebic_gamma:g}; Chen and Chen 2008)",
    "bic": "BIC (Schwarz 1978)",
    "aic": "AIC (Akaike 1974)",
}
_ROW_OPTIONS = {
    "offset": "an offset",
    "exposure": "an exposure",
    "freq_weights": "frequency weights",
    "var_weights": "variance weights",
    "strata": "strata",
    "groups": "groups of dependent rows",
}
_BY_NOTE: dict[Kind, str] = {
    "imputation": "Missing values of a predictor were replaced by its mean.",
    "estimate": "The family's alpha was estimated by maximum likelihood.",
    "limits": "In predictions, values far outside a term's training range were winsorized.",
    "ridge": "A ridge also shrank the final coefficients.",
    "separation": "Some terms separated the response, so only a ridge or the penalty kept the fit finite.",
}
_SIGNATURE = (
    "The best model was then filled up to at most d terms by forward selection, to reproduce the linear "
    "predictor of a cross-validated average of ridge fits (after Paul, Bair, Hastie and Tibshirani 2008). "
    "The cross-validation below put a slight price on each term, and chose any ridge as well."
)

Settings = dict[str, Any]


def methods(record: Record, analyses: Sequence[str] = (), is_stored: bool = False) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites. `analyses` are sentences on what followed the fit."""
    settings, kinds = record.facts.settings, {note.kind for note in record.notes}
    search = _rounds(record) if settings["method"] == "isis" else _one_screen(settings)
    last = averages.method(record, record.averaging) if record.averaging else _last_fit(record)
    fit = [*last, *(sentence for kind, sentence in _BY_NOTE.items() if kind in kinds)]
    paragraph = " ".join(
        [*_data(record), *search, *_parts(settings), *_evidence(record), *fit, *_outcome(record)]
    )
    release = " (a stored fit does not record its release)" if is_stored else f" {__version__}"
    paragraph = " ".join([paragraph, *analyses, f"The software was smisis{release}."])
    return paragraph, [entry for citation, entry in _REFERENCES.items() if citation in paragraph]


def _data(record: Record) -> list[str]:
    facts = record.facts
    lines = dict(response_lines(facts.response, facts.classes, facts.family))
    link = f" and the {facts.family.link} link" if facts.family.link else ""
    event = f", with {facts.classes[1]} as the event" if len(facts.classes) == 2 else ""
    dropped = f" ({facts.n_dropped:,} more were dropped)" if facts.n_dropped else ""
    sentences = [
        f"The response {facts.response} was modelled with the {lines['Model Family']} family{link}{event}.",
        f"There were {counted(facts.n_rows, 'observation')}{dropped} and "
        f"{counted(facts.n_candidates, 'candidate term')}.",
    ]
    columns = record.recipe.option_plan.names
    names = {option: ", ".join(listed_names(given)) for option, given in columns.items()}
    if used := [_ROW_OPTIONS[option] + f" ({name})" * bool(name) for option, name in names.items()]:
        sentences.append(f"The model had {' and '.join(used)}.")
    if (share := facts.settings.get("max_missing")) is not None:
        sentences.append(f"Columns with more than {100 * share:g}% of their values missing were set aside.")
    if transform := record.recipe.transform:
        sentences.append(f"The measurements were replaced by {MEANINGS[transform.kind]}.")
    if facts.kept:
        sentences.append(f"Every fit held {', '.join(facts.kept)}, unpenalized.")
    if record.recipe.latent is not None:
        sentences.append("The term latent holds the leading principal components of the numeric columns.")
    if facts.settings.get("smooth"):
        sentences.append("A numeric column could also enter as a small spline (Fan, Feng and Song 2011).")
    return sentences + knowledge.sentences(facts.settings)


def _one_screen(settings: Settings) -> list[str]:
    permuted = isinstance(settings["step"], dict)
    passed = _step(settings) if permuted else f"at most d = {settings['d']} of the best"
    return [
        "Terms were selected by sure independence screening (Fan and Lv 2008; Fan, Samworth and Wu 2009): "
        f"they were ranked once by their marginal utility, and the screen passed {passed}.",
    ]


def _rounds(record: Record) -> list[str]:
    settings = record.facts.settings
    current = "refitted" if settings["conditioning"] == "refit" else "held fixed as an offset"
    deleting = f"{_models(record)}, and the best by {_CRITERIA['bic']} was carried on."
    deleting += knowledge.on_the_rounds(settings)
    if not settings["deletion"]:
        deleting += " A term that had been carried on was never deleted."
    if settings["preset"] == "paper":
        best = "The last round's terms were kept."
    else:
        best = f"The terms in hand in the round with the best model were kept, by {_criterion(settings)}."
        if record.averaging or _is_signature(record):
            best = f"The rounds' best model was kept, by {_criterion(settings)}."
        if record.facts.made_by_version > 1:
            deleting += (
                " A pair of correlated columns could also be recruited for what their difference gave."
            )
        if record.facts.made_by_version > 3:
            deleting += (
                " The rounds went on while the terms in hand gained more than chance (after Foster and "
                "George 1994). Where the candidates were few, one round could have them all in hand."
            )
        if settings["deletion"] and record.facts.made_by_version > 1:
            deleting += (
                " When the rounds stalled, they went on from the best model, less any term that did not earn "
                "its own price."
            )
    return [
        "Terms were selected by iterated sure independence screening (Fan, Samworth and Wu 2009).",
        f"Each round ranked the terms by their conditional utility, with the current model {current}, and "
        f"recruited {_step(settings)}; at most d = {settings['d']} were held at once.",
        deleting,
        f"The search ended after {counted(len(record.rounds), 'round')}, because {record.facts.stop_reason}.",
        best,
    ]


def _models(record: Record) -> str:
    settings = record.facts.settings
    if settings["prune"] and (settings["penalty"] is None or record.facts.made_by_version == 1):
        return "The candidate models came from backward elimination among the terms in hand"
    if settings["penalty"] is None:
        return "The one candidate model held all the terms in hand"
    return "The candidate models were those on the penalized path of the terms in hand"


def _step(settings: Settings) -> str:
    step = settings["step"]
    if step is None:
        return "the best few, in steps that grew with the model"
    if step == "fill":
        return "the best 2d/3 at first and then enough to make up d"
    if not isinstance(step, dict):
        return f"the best {step}"
    bar = "the best" if step["quantile"] == 1 else f"the {step['quantile']:g} quantile"
    cap = f"up to {step['cap']} of " if step["cap"] else ""
    return f"{cap}those that beat {bar} of the permuted columns (Fan, Feng and Song 2011)"


def _criterion(settings: Settings) -> str:
    fallback = _CRITERIA["bic" if settings["preset"] == "paper" else "adaptive"]
    return _CRITERIA.get(settings["tune"], fallback).format(**settings)


def _parts(settings: Settings) -> list[str]:
    if settings["variant"] == "vanilla":
        return []
    sets = "were of a fixed size" if settings["variant"] == "var1" else "grew until enough terms did"
    return [
        f"The rows were split at random into {settings['n_splits']} parts that were screened apart "
        f"({settings['variant'].capitalize()}): only terms in every part's set passed, and the sets {sets}."
    ]


def _evidence(record: Record) -> list[str]:
    errors, n_outliers = record.facts.errors, record.facts.n_outliers
    sandwiches = {
        "cluster": f"over {errors.n_groups} groups of rows (Liang and Zeger 1986)",
        "HAC": f"for rows in time order, with {errors.maxlags} lags (Newey and West 1987)",
    }
    kind = sandwiches.get(errors.cov_type, f"of type {errors.cov_type} (White 1980)")
    sentences = {
        "In the search, no term could rest on two rows, and where the data contradicted the family or the "
        "rows were dependent, each also had to pass a sandwich test.": errors.robustly_tested,
        f"{counted(n_outliers, 'wild row')} had no weight.": n_outliers,
        f"The standard errors are sandwich estimates {kind}.": errors.cov_type != "nonrobust"
        and not record.averaging,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _is_signature(record: Record) -> bool:
    return any(note.kind == "signature" for note in record.notes)


def _last_fit(record: Record) -> list[str]:
    facts = record.facts
    penalty, tune, prunes = (facts.settings[name] for name in ("penalty", "tune", "prune"))
    terms = counted(len(facts.screened), "screened term")
    recruited = {term for one in record.rounds for term in one.recruited}
    added = ["Terms that no round had recruited were added for the final fit."] * bool(
        set(facts.screened) - recruited
    )
    if _is_signature(record):
        added = [_SIGNATURE]
    if penalty is None:
        model = f"by backward elimination from {terms}, stopped at a threshold {_tuning(facts.settings)}"
        return [
            *added,
            f"The final fit had no penalty. Its terms came {model}."
            if prunes
            else "The final fit had no penalty.",
        ]
    from_full = prunes and penalty["name"] in ("scad", "mcp")
    if from_full and facts.made_by_version == 1 and tune in _CRITERIA:
        how = "set so as to leave the best model unshrunk"
    else:
        start = "unpenalized fit" if from_full else "empty model"
        how = f"{_tuning(facts.settings)} on the path from the {start}"
    return [
        *added,
        f"The final fit, of {terms}, used {_PENALTIES[penalty['name']].format(**penalty)} at lambda = "
        f"{facts.lam:.3g}, {how}.",
        *_estimator(record),
    ]


def _estimator(record: Record) -> list[str]:
    if record.facts.settings["relax"]:
        return ["The selected terms were then fitted again without the penalty, which gave the estimates."]
    if record.covariance is not None and record.covariance.refit is not None:
        return ["The standard errors, tests and intervals are those of a refit without the penalty."]
    return []


def _tuning(settings: Settings) -> str:
    tune = settings["tune"]
    if tune == "cv":
        folds = f"{settings['cv']}-fold " if isinstance(settings["cv"], int) else ""
        return f"chosen by {folds}cross-validation (with the screening redone in each fold)"
    if tune == "validation":
        return "chosen by the loss on separate validation rows"
    if not isinstance(tune, str):
        return "fixed in advance"
    is_told = settings["method"] == "isis" and settings["preset"] != "paper"
    return f"chosen by {'the same criterion' if is_told else _criterion(settings)}"


def _outcome(record: Record) -> list[str]:
    settings = record.facts.settings
    return [
        *["The main effects of any chosen interaction were kept."] * settings["hierarchy"],
        f"The model holds {counted(len(record.facts.selected), 'selected term')}.",
        *[f"The fit's random seed was {settings['rng']}."] * (settings["rng"] is not None),
    ]
