"""The `smisis` command.

`arguments` defines the flags, and `job` does what they ask, reading with `inputs` and writing with `outputs`.
"""

import io
import sys
import warnings
from collections.abc import Sequence

from smisis._cli.arguments import parse_arguments
from smisis._cli.messages import say, show_warning

_INTERRUPTED = 130  # as shells report SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. An error that the user can mend is printed as one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal lacks is no failure
    arguments = parse_arguments(argv)
    try:
        from smisis._cli.job import run  # only now, so that --help does not wait for statsmodels

        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            run(arguments)
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except MemoryError as error:
        say(f"error: Out of memory. Keep the predictors on disk, and give them with --columns. {error}")
        return 1
    except (ValueError, TypeError, OSError, ImportError) as error:
        say(f"error: {error}")
        return 1
    return 0
