"""`python -m arealis`, for machines that forbid script launchers."""

import sys

from arealis.cli import main

if __name__ == "__main__":
    sys.exit(main())
