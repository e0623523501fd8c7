"""`python -m eqf_relnav` is `eqf-relnav`."""

import sys

from eqf_relnav.cli.main import program

if __name__ == "__main__":
    sys.exit(program())
