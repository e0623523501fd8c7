"""The optional libraries, imported on first use so that the core installs without them."""

from __future__ import annotations

import importlib
from typing import Any

from eqf_relnav.common.errors import require


def _library(module: str, purpose: str) -> Any:
    require(module, purpose)
    return importlib.import_module(module)


def erfa() -> Any:
    return _library("erfa", "an orbit file or an Earth-fixed input")


def sgp4(submodule: str) -> Any:
    _library("sgp4", "a TLE or OMM file")
    return importlib.import_module(f"sgp4.{submodule}")
