"""Entry point: parse, dispatch, and turn users' mistakes into one line."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence

from eqf_relnav.cli.arguments import parser
from eqf_relnav.common.errors import InputError, missing_package
from eqf_relnav.ros.run import run_node

BAD_INPUT, INTERRUPTED = 2, 130
_MODULES = {"live": "online", "play": "online", "diagnose": "diagnose", "tune": "tune"}


def program(argv: Sequence[str] | None = None) -> int:
    """`main` in a process of its own, which it may set up as it needs."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # σ, in an ASCII locale
    return main(argv)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        if arguments.command == "node":
            run_node(arguments.name, arguments.ros_arguments)
            return 0
        module = _MODULES.get(arguments.command, "offline")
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
        if not error.name or error.name.startswith("eqf_relnav"):
            raise
        cause = missing_package(error.name)
    print("eqf-relnav:", *cause.splitlines(), file=sys.stderr)
    return BAD_INPUT
