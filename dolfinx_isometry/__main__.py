"""`python -m dolfinx_isometry` is the `dolfinx-isometry` command."""

import sys

from dolfinx_isometry.cli import main

if __name__ == "__main__":
    sys.exit(main())
