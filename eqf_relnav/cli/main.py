"""Entry point: parse, dispatch, and turn users' mistakes into one line."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence

from eqf_relnav.cli.arguments import parser
from eqf_relnav.common.errors import InputError
from eqf_relnav.ros.run import run_node

BAD_INPUT, INTERRUPTED = 2, 130
_OPTIONAL = {"rosbags": "rosbags", "lz4": "rosbags", "backports": "rosbags", "tqdm": "tqdm"}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    # The matrices are tiny, so BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("NUMBA_OPT", "1")  # compiles a third faster, and runs as fast
    try:
        if arguments.command == "node":
            run_node(arguments.name, arguments.ros_arguments)
            return 0
        module = "online" if arguments.command in ("live", "play") else "offline"
        command = getattr(importlib.import_module(f"eqf_relnav.cli.{module}"), arguments.command)
        return command(arguments) or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ModuleNotFoundError as error:
        package = _OPTIONAL.get(str(error.name).partition(".")[0])
        if package is None:
            raise
        cause = f"this needs the package '{package}': pip install {package}"
    print("eqf-relnav:", *cause.splitlines(), file=sys.stderr)
    return BAD_INPUT
