"""`python -m eqf_relnav` is `eqf-relnav`."""

import sys

from eqf_relnav.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
