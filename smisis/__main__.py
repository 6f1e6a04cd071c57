"""`python -m smisis` is the `smisis` command."""

import sys

from smisis._cli import main

if __name__ == "__main__":
    sys.exit(main())
