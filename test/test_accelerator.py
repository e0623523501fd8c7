"""A numba that fails, at whatever stage, costs one line and no result."""

import os
import subprocess
import sys

import pytest

pytest.importorskip("numba")

BREAKAGES = {
    "on import": "sys.modules['numba.core.event'] = None",
    "in what we use of it": "import numba.extending; del numba.extending.register_jitable",
    "when decorating": "import numba; numba.njit = None",
    "when compiling": "import numba.core.dispatcher as d; d.Dispatcher.compile = lambda *_: 1 / 0",
}
PROGRAM = """
from eqf_relnav import Navigator, RangeBearing, TargetEphemeris, Thrust
navigator = Navigator({"range.bias_stddev": 0.1, "thrust.scale_stddev": 0.01})
navigator.add(TargetEphemeris(0, (0, -1e-3, 0), (0, 0, 0), (0, 0, -7.36e6)))
navigator.add(Thrust(0, (1e-9, 0, 0)))
for second in range(12):
    navigator.add(RangeBearing(second * 10**9, (-1, 0, 0), 100.0 + 0.1 * (second**2 % 5)))
print(navigator.estimate().status.name, round(navigator.estimate().position[0]))
"""


@pytest.mark.parametrize("stage", BREAKAGES)
def test_it_says_so_once_and_takes_the_plain_path(stage):
    program = f"import sys; {BREAKAGES[stage]}\n{PROGRAM}"
    environment = {**os.environ, "EQF_RELNAV_NUMBA": "1"}
    result = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert result.stdout == "TRACKING 100\n"
    assert len(result.stderr.splitlines()) == 1
    assert "numba does not work" in result.stderr
