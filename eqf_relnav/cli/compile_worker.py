"""A process of `eqf-relnav compile`. It calls each kernel once, and prints its name when done.

The work is in parts that have few kernels in common, so that the cores can share it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from eqf_relnav.common.jit import KERNELS
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.evaluation.baselines import run_baseline
from eqf_relnav.navigation.inputs import NONE, ChaserOrbit, RangeBearing, TargetEphemeris
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.smoother import Smoother
from eqf_relnav.navigation.warm_up import warm_up_rotation
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario


def _started(**listeners: Any) -> Navigator:
    navigator = Navigator({"initial.position": (0.0, 0.0, 100.0)}, **listeners)
    navigator.add(TargetEphemeris(0, (0.0, -1e-3, 0.0), NONE, (0.0, 0.0, -7.36e6)))
    return navigator


def _update() -> None:
    navigator = _started()
    navigator.add(RangeBearing(0, (0.0, 0.0, -1.0), 100.0))
    navigator.estimate()


def _prediction_and_smoother() -> None:
    navigator = _started(on_settled_epoch=Smoother().add)
    navigator.add(ChaserOrbit(2 * SECOND, (7.36e6, 0.0, 0.0), (0.0, 7360.0, 0.0)))
    for stamp in (0, SECOND, 3 * SECOND):
        navigator.add(RangeBearing(stamp))  # with nothing in it, so that no update is compiled
    navigator.finish()
    _started().inputs_in_force(SECOND)


def _simulator_and_baselines() -> None:
    scenario = Scenario("rendezvous", {"duration": 3.0})
    run_baseline("ideal", SimulatedRun(scenario, 0), Settings(scenario.filter_settings(0)))


PARTS: tuple[Callable[[], None], ...] = (
    _update,
    _prediction_and_smoother,
    _simulator_and_baselines,
    warm_up_rotation,
)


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
