"""Entry point: parse, dispatch, and turn users' mistakes into one line.

Our own modules are imported late, so that Ctrl-C is taken care of from the first moment.
"""

from __future__ import annotations

import importlib
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence

BAD_INPUT, INTERRUPTED = 2, 130
_MODULES = {
    "live": "online",
    "play": "online",
    "diagnose": "diagnose",
    "tune": "tune",
    "calibrate": "calibrate",
    "compile": "compiling",
}


def program(argv: Sequence[str] | None = None) -> int:
    """`main` in a process of its own, which it may set up as it needs, or start again."""
    argv = sys.argv[1:] if argv is None else argv
    # A KeyboardInterrupt within an import can come out as any error, and nothing needs closing yet.
    status = 0 if list(argv[:1]) == ["node"] else INTERRUPTED
    signal.signal(signal.SIGINT, lambda *_: os._exit(status))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # σ, in an ASCII locale
    try:
        return _run(argv, True, lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # it is ending anyway


def main(argv: Sequence[str] | None = None) -> int:
    return _run(sys.argv[1:] if argv is None else argv, False, lambda: None)


def _dispatch(argv: Sequence[str], may_restart: bool, on_loaded: Callable[[], object]) -> int:
    from eqf_relnav.cli.arguments import parser
    from eqf_relnav.ros.run import run_node

    arguments = parser().parse_args(argv)
    arguments.may_restart = may_restart
    if arguments.command == "node":
        run_node(arguments.name, arguments.ros_arguments)
        return 0
    from eqf_relnav.cli.compiling import WorthCompiling, compile_for_long_job

    module = _MODULES.get(arguments.command, "offline")
    command = getattr(importlib.import_module(f"eqf_relnav.cli.{module}"), arguments.command)
    on_loaded()
    try:
        return command(arguments) or 0
    except WorthCompiling:
        compile_for_long_job()
    # The maths is loaded as plain Python by now, so it takes a new process to use the cache.
    os.execv(sys.executable, [sys.executable, "-m", "eqf_relnav", *argv])


def _run(argv: Sequence[str], may_restart: bool, on_loaded: Callable[[], object]) -> int:
    from eqf_relnav.common.errors import InputError, missing_package

    try:
        return _dispatch(argv, may_restart, on_loaded)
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
