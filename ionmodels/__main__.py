"""``python -m ionmodels`` is the ``ionmodels`` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
