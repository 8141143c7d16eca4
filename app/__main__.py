"""`python -m tunedwaves` is the same as the command `tunedwaves`."""

import sys

from tunedwaves._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
