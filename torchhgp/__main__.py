"""`python -m torchhgp`."""

import sys

from torchhgp.cli import main

if __name__ == "__main__":
    sys.exit(main())
