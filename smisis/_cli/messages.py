"""Print errors and warnings as single lines, which name the command's flags rather than Python's keywords."""

import re
import sys

_KEYWORDS_WITH_FLAGS = """cause censored columns cov_type cv exposure family freq_weights groups hierarchy
    keep kinship latent max_iter max_missing missing na_values offset penalty penalty_factor random relax
    smooth step strata term_groups transform transpose tune var_weights variant"""
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _KEYWORDS_WITH_FLAGS.split()}
_FLAGS |= {"d": "-d", "n_jobs": "--jobs", "rng": "--seed"}
# A keyword and its value, if it has one: True, text in quotes, a list of numbers, or a word.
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
    """Print a message to the standard error stream."""
    print("smisis:", *with_flags(message, _FLAGS).split(), file=sys.stderr)


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning. This stands in for `warnings.showwarning`."""
    say(f"warning: {message}")
