"""A process of `eqf-relnav compile`. It calls each kernel once, and prints its name when done.

The work is in two parts that have few kernels in common, so that two cores can share it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from eqf_relnav.common.jit import KERNELS
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.baselines import run_baseline
from eqf_relnav.navigation.inputs import NONE, RangeBearing, TargetEphemeris
from eqf_relnav.navigation.navigator import Navigator, warm_up
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.navigation.smoother import Smoother
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario


def _filter_and_smoother() -> None:
    warm_up()
    navigator = Navigator(on_settled_epoch=Smoother().add)
    navigator.add(TargetEphemeris(0, (0.0, -1e-3, 0.0), NONE, (0.0, 0.0, -7.36e6)))
    for stamp in (SECOND, 2 * SECOND):
        navigator.add(RangeBearing(stamp, (0.0, 0.0, -1.0), 100.0))
    navigator.finish()


def _simulator_and_baselines() -> None:
    scenario = Scenario("rendezvous", {"duration": 3.0})
    run_baseline("ideal", SimulatedRun(scenario, 0), Settings(scenario.filter_settings(0)))


PARTS: tuple[Callable[[], None], ...] = (_filter_and_smoother, _simulator_and_baselines)


def _print_progress() -> None:
    from numba.core import event

    class Progress(event.Listener):
        def on_start(self, event: Any) -> None:
            """Only the end counts."""

        def on_end(self, event: Any) -> None:
            if event.data["dispatcher"] in KERNELS.values():
                print(event.data["dispatcher"].py_func.__name__, len(KERNELS), flush=True)

    event.register("numba:compile", Progress())


if __name__ == "__main__":
    _print_progress()
    PARTS[int(sys.argv[1])]()
