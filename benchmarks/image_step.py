"""The time that the library takes for an image of three tags, beside that for a pose.

The two take turns within one process, so that they meet the machine at the same speed. Run it
again with EQF_RELNAV_NUMBA=0 for the figures without numba.
"""

import statistics
import time
from collections.abc import Iterator

from pose_step import AT_10_HZ
from tables import heading, row

from eqf_relnav import Keypoints, Navigator, Orientation
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

STARTED = 100  # readings, after which both are past their start
# The box spins about its diagonal, which points at the camera, so three tags stay in view.
THREE_TAGS = {
    "duration": 60.0,
    "attitude.period": 0.1,
    "sensors.camera.bearing.period": 0.1,
    "chaser.position": [-10.0, 0.0, 0.0],
    "chaser.velocity": [0.0, 0.0, 0.0],
    "target_body.inertia": [6.0, 6.1, 6.2, 0.0, 0.0, 0.0],
    "target_body.attitude": [0.0, -0.628, 0.628, 0.4597],
    "target_body.rate": [0.1, 0.1, 0.1],
    "target_body.random_rate": 0.0,
}


def seconds(scenario: Scenario) -> Iterator[tuple[float, int]]:
    """For each pose or image, with the estimates after it; and its number of points."""
    inputs = [r for _, r in SimulatedRun(scenario, 0).records() if not isinstance(r, TRUTHS)]
    navigator, began = Navigator(scenario.filter_settings(0)), time.process_time()
    for item in inputs:
        navigator.add(item)
        if isinstance(item, (Orientation, Keypoints)):
            navigator.estimate()
            navigator.target()
            yield time.process_time() - began, len(getattr(item, "ids", ()))
            began = time.process_time()


def main() -> None:
    both = zip(
        seconds(Scenario("tumbling", AT_10_HZ)), seconds(Scenario("tags", THREE_TAGS)), strict=True
    )
    pairs = [(pose, image) for (pose, _), (image, points) in list(both)[STARTED:] if points == 12]
    pose, image = (1e3 * statistics.mean(each) for each in zip(*pairs, strict=True))
    heading(f"{len(pairs)} of each", "A pose, ms", "An image of three tags, ms", "Ratio")
    row(f"{'With' if COMPILED else 'Without'} numba", pose, image, f"{image / pose:.2f}")


if __name__ == "__main__":
    main()
