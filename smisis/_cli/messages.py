"""Errors and warnings as single lines, which name the command's options rather than Python's."""

import re
import sys

_FIT_OPTIONS = "columns cv exposure family freq_weights hierarchy keep max_iter missing offset penalty step"
_FLAGS = {
    name: f"--{name.replace('_', '-')}"
    for name in [
        *_FIT_OPTIONS.split(),
        "cov_type",
        "groups",
        "latent",
        "max_missing",
        "na_values",
        "penalty_factor",
        "relax",
        "smooth",
        "strata",
        "term_groups",
        "transform",
        "transpose",
        "tune",
        "var_weights",
        "variant",
    ]
} | {"d": "-d", "n_jobs": "--jobs", "rng": "--seed"}
_KEYWORD = re.compile(r"""(?<![^\s`])(\w+)=(?:(True)|(["'])([^"']*)\3|\[([-\d., ]+)\]|(\w+))?""")


def with_flags(message: str, flags: dict[str, str]) -> str:
    """Respell `decimal=','` as `--decimal ','`, for the keywords in `flags`."""

    def respell(match: re.Match[str]) -> str:
        if match[1] not in flags:
            return match[0]
        value = match[4] or (match[5] or "").replace(" ", "") or match[6]
        if not value:
            return flags[match[1]]
        return f"{flags[match[1]]} {value if value.replace('_', '').isalnum() else repr(value)}"

    return _KEYWORD.sub(respell, message)


def say(message: str) -> None:
    print("smisis:", *with_flags(message, _FLAGS).split(), file=sys.stderr)


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    say(f"warning: {message}")
