"""What release 0.1.0 defined in logs/ and ros/ can still be imported from where it was."""

import importlib
import importlib.util
from pathlib import Path

import pytest

from eqf_relnav.moved_modules import MOVED

LINES = (Path(__file__).parent / "data" / "released" / "modules.txt").read_text().splitlines()
RELEASED = {module: names for module, *names in map(str.split, LINES)}


@pytest.mark.parametrize("module", sorted({*RELEASED, *MOVED}))
def test_a_released_module_has_its_names(module, request):
    if module.startswith("ros."):
        request.getfixturevalue("domain")
    if module == "ros.launching":
        pytest.importorskip("launch_ros")
    found = vars(importlib.import_module(f"eqf_relnav.{module}"))
    assert found.keys() >= set(RELEASED.get(module, ()))


def test_a_moved_class_is_the_same_class():
    from eqf_relnav.logs.csv.reader import CsvLog
    from eqf_relnav.logs.csv_reader import CsvLog as released

    assert released is CsvLog


def test_a_module_that_never_was_is_still_missing():
    assert importlib.util.find_spec("eqf_relnav.logs.csv_raeder") is None
