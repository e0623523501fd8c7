"""The outputs for each tick of a fast timer, from far fewer full predictions.

One prediction is for the present and one for a little later, and the ticks in between are
interpolated. New inputs are taken up together, at most WAIT after they came. Nothing here changes
what the filter fuses.
"""

from __future__ import annotations

import math

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.interpolation import Outputs, between, can_join

WAIT = 0.032  # s, so that at 100 Hz an input shows within 50 ms
_LONGEST_SPAN, _LARGEST_TURN = 0.2, 0.02  # s and rad, between the two predictions
_FEWEST_TICKS = 2  # in that time, for the second prediction to pay


class OutputPredictor:
    """`wall` is a steady time in seconds, and `period` is the timer's."""

    def __init__(self, period: float, with_poses: bool, with_body: bool) -> None:
        self._with_poses, self._with_body = with_poses, with_body
        self._wait = min(WAIT, WAIT + 0.01 - period)
        self._start: Outputs | None = None  # where an interpolation may begin
        self._end: Outputs | None = None
        self._revision = -1  # of the filter, when they were predicted
        self._shown_until = -math.inf  # the wall time up to which they take in all that came
        self._stamp, self._step, self._next_try = 0, 0, 0

    def at(self, host: Host, stamp: int, wall: float, held_since: float = math.inf) -> Outputs:
        """Inputs that came from `held_since` on may not have reached the filter yet.

        Raises InputError for a stamp before the history.
        """
        start, end, revision = self._start, self._end, host.revision
        self._stamp, self._step = stamp, stamp - self._stamp
        is_outdated = revision != self._revision and wall >= self._shown_until + self._wait
        if start and end and not is_outdated and start.estimate.stamp < stamp <= end.estimate.stamp:
            return between(start, end, stamp)
        self._start = self._end = None
        outputs, is_smooth = self._predicted(host, stamp)
        self._revision, self._shown_until = revision, min(wall, held_since)
        # An input that is stamped ahead may change the motion at any time.
        if is_smooth and stamp >= max(host.newest_stamp, self._next_try):
            self._start = outputs
        return outputs

    def look_ahead(self, host: Host) -> None:
        """After each `at`, and before any input. It is apart so that the outputs can go first."""
        start = self._start
        if start is None or self._end:
            return
        span = round(SECOND / max(1.0 / _LONGEST_SPAN, start.fastest_rate / _LARGEST_TURN))
        if span > _FEWEST_TICKS * self._step:
            end, is_smooth = self._predicted(host, self._stamp + span)
            if is_smooth and can_join(start, end):
                self._end = end
                return
            self._next_try = self._stamp + span
        self._start = None

    def forget(self) -> None:
        """For when the clock has gone back."""
        self._start, self._end, self._next_try = None, None, 0

    def _predicted(self, host: Host, stamp: int) -> tuple[Outputs, bool]:
        """Also tells whether it is smooth."""
        snapshot = host.snapshot(stamp)
        poses = snapshot.poses() if self._with_poses else None
        estimate = poses.estimate if poses else snapshot.estimate()
        body = snapshot.body() if self._with_body else None
        return Outputs(estimate, poses, body), snapshot.is_smooth
