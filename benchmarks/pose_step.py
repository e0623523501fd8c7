"""The time that the library takes for a pose at 10 Hz.

With --commit, an earlier commit of this repository runs beside it on the same core. Run it again
with EQF_RELNAV_NUMBA=0 for the figures without numba.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from earlier import RELEASE, ROOT, run_from, side_by_side
from tables import heading, row

from eqf_relnav import Navigator, Orientation, Settings
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

ROUNDS = 5
AT_10_HZ = {
    "duration": 60.0,
    "faults.blackout": [0.0, 0.0],
    **{f"sensors.camera.{kind}.period": 0.1 for kind in ("bearing", "range")},
    "attitude.period": 0.1,
}


def milliseconds() -> float:
    """For each pose, with the estimates of the position and the rotation after it."""
    scenario = Scenario("tumbling", AT_10_HZ)
    inputs = [r for _, r in SimulatedRun(scenario, 0).records() if not isinstance(r, TRUTHS)]
    navigator, poses = Navigator(scenario.filter_settings(0)), []
    for item in inputs:
        navigator.add(item)
        if isinstance(item, Orientation):
            navigator.estimate()
            navigator.target()
            poses.append(time.process_time())
    del poses[:20]  # in which the compiled code is loaded
    return 1e3 * (poses[-1] - poses[0]) / (len(poses) - 1)


def time_tuning() -> None:
    with tempfile.TemporaryDirectory() as name:
        log, tuned = Path(name, "poses.csv"), Path(name, "tuned.yaml")
        changes = (f"--scenario={k}={v}" for k, v in {**AT_10_HZ, "duration": 300.0}.items())
        run_from(ROOT, "-m", "eqf_relnav", "simulate", "tumbling", *changes, "--out", str(log))
        began, stated = time.perf_counter(), f"{log}.settings.yaml"
        run_from(
            ROOT, "-m", "eqf_relnav", "tune", str(log), "--config", stated, "--out", str(tuned)
        )
        seconds, fitted, true = time.perf_counter() - began, *map(Settings.load, (tuned, stated))
    names = "bearing.stddev", "range.stddev_fraction", "orientation.stddev"
    heading(
        "`tune` on 5 minutes of poses at 10 Hz", "Seconds", *(f"`{n}` over the true" for n in names)
    )
    ratios = (fitted.of_sensor("camera", n) / true.of_sensor("camera", n) for n in names)
    row(f"{'With' if COMPILED else 'Without'} numba", seconds, *(f"{each:.2f}" for each in ratios))


def timed_from(source: Path) -> float:
    return float(run_from(source, __file__, "--once"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", nargs="?", const=RELEASE, help="to compare with")
    parser.add_argument("--once", action="store_true", help="print one time, of this code alone")
    parser.add_argument("--tune", action="store_true", help="time `tune` on such poses instead")
    arguments = parser.parse_args()
    if arguments.tune:
        time_tuning()
        return
    if arguments.once:
        print(milliseconds())
        return
    if not arguments.commit:
        usual = statistics.median(timed_from(ROOT) for _ in range(ROUNDS))
        print(f"{'With' if COMPILED else 'Without'} numba, it takes {usual:.2f} ms.")
        return
    rounds = side_by_side(arguments.commit, timed_from, ROUNDS)
    now, then = (statistics.median(each) for each in zip(*rounds, strict=True))
    heading("A pose", "Now, ms", f"At {arguments.commit}, ms", "Ratio")
    ratio = statistics.median(a / b for a, b in rounds)
    row(f"{'With' if COMPILED else 'Without'} numba", now, then, f"{ratio:.2f}")


if __name__ == "__main__":
    main()
