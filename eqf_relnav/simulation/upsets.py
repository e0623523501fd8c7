"""Forces and slews that nobody reports to the filter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.simulation.geometry import unit
from eqf_relnav.simulation.scenario import MAX_SAMPLES, Scenario, random_stream


class Pushes(NamedTuple):
    """A row for each. They do not overlap."""

    starts: Array  # s
    ends: Array
    accelerations: Array  # m/s² in orbital axes, or for slews rad/s² in T

    def means(self, times: Array) -> Array:
        """From each time to the next, so that no push loses any of its impulse."""
        edges = np.column_stack((self.starts, self.ends)).ravel()
        totals = np.cumsum(self.accelerations * (self.ends - self.starts)[:, None], axis=0)
        at_edges = np.vstack((np.zeros(3), np.repeat(totals, 2, axis=0)[:-1]))
        impulses = np.column_stack([np.interp(times, edges, axis) for axis in at_edges.T])
        return np.vstack((np.diff(impulses, axis=0) / np.diff(times)[:, None], np.zeros(3)))


def draw_pushes(scenario: Scenario, seed: int) -> Pushes | None:
    kind, stream = scenario["upset.kind"], random_stream(seed, "upset")
    begin, end = (min(time, scenario.duration) for time in scenario["upset.time"])
    if kind == "none" or begin == end:
        return None
    duration = end - begin if kind == "leak" else scenario["upset.duration"]
    interval = duration if kind in ("leak", "jerks") else scenario["upset.interval"]
    if (count := 2 * int((end - begin) / interval) + 10) > MAX_SAMPLES:
        raise InputError(f"the upset has over {MAX_SAMPLES} parts")
    gaps = np.full(count, interval)
    if kind == "pulses":
        gaps = np.maximum(stream.exponential(interval, count), duration)
    starts, directions = begin + np.cumsum(gaps) - gaps, unit(stream.normal(size=(count, 3)))
    if kind in ("jerks", "slews"):  # each second push stops what the one before began
        directions[1::2] = -directions[::2]
    is_begun = starts < end
    starts, accelerations = starts[is_begun], scenario["upset.acceleration"] * directions[is_begun]
    return Pushes(starts, np.minimum(starts + duration, np.append(starts[1:], end)), accelerations)
