"""--family and its settings to a family."""

from argparse import Namespace
from typing import Any

from statsmodels.genmod import families
from statsmodels.genmod.families import links

from smisis._core.families import Quantile, as_family
from smisis._support.checks import one_of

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
_OWNERS = {"quantile": "quantile", "alpha": "negative-binomial", "var_power": "tweedie"}


def chosen_family(arguments: Namespace) -> Any:
    name = _spelling(arguments.family or ("binomial" if arguments.example else "gaussian"))
    settings = {key: value for key in _OWNERS if (value := getattr(arguments, key)) is not None}
    for key in settings:
        if name != _spelling(_OWNERS[key]):
            raise ValueError(f"--{key.replace('_', '-')} needs --family {_OWNERS[key]}.")
    if arguments.link is not None:
        settings["link"] = _link(name, arguments.link)
    if name == "negativebinomial" and list(settings) == ["link"] and arguments.link.lower() == "log":
        settings = {}  # its default link; only the name means that alpha is estimated
    if not settings:
        as_family(name)  # a misspelt name should not wait for a large file
        return name
    return Quantile(arguments.quantile) if name == "quantile" else _GLMS[name](**settings)


def _spelling(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def _link(family: str, name: str) -> links.Link:
    if family not in _GLMS:
        raise ValueError(f"--link is for the families {', '.join(_GLMS)}; not for {family!r}.")
    allowed = tuple(known for known, link in _LINKS.items() if issubclass(link, tuple(_GLMS[family].links)))
    return _LINKS[one_of(f"--link for {family}", name.lower(), allowed)]()
