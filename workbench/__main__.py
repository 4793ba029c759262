"""`python -m rlsflow`."""

import sys

from rlsflow.cli import main

if __name__ == "__main__":
    sys.exit(main())
