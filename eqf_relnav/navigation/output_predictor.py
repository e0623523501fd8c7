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
from eqf_relnav.navigation.timeline.snapshot import Snapshot

WAIT = 0.032  # s, so that at 100 Hz an input shows within 50 ms
_LONGEST_SPAN, _LARGEST_TURN = 0.5, 0.02  # s and rad, between the two predictions
_SPAN_OF_AN_ATTITUDE = 0.2  # s: further ahead, the chaser's is far less sure than it is now
_FEWEST_TICKS = 2  # in that time, for the second prediction to pay


class OutputPredictor:
    """`wall` is a steady time in seconds, and `period` is the timer's."""

    def __init__(self, period: float, with_poses: bool, with_body: bool) -> None:
        self._with_poses, self._with_body = with_poses, with_body
        self.with_protection = False  # it may be changed at any time
        self._span = _SPAN_OF_AN_ATTITUDE if with_poses or with_body else _LONGEST_SPAN
        self._wait = min(WAIT, WAIT + 0.01 - period)
        self._ends: tuple[Outputs, Outputs] | None = None
        self._start: tuple[Snapshot, Outputs] | None = None  # until `look_ahead` has used it
        self._revision = -1  # of the filter, when it was predicted
        self._shown_until = -math.inf  # the wall time up to which that takes in all that came
        self._stamp, self._step, self._next_try = 0, 0, 0

    def at(self, host: Host, stamp: int, wall: float, held_since: float = math.inf) -> Outputs:
        """Stamps must increase. Inputs from `held_since` on may not have reached the filter yet.

        Raises InputError for a stamp before the history.
        """
        self._stamp, self._step = stamp, stamp - self._stamp
        has_changed = host.revision != self._revision
        is_outdated = has_changed and wall >= self._shown_until + self._wait
        if self._ends and not is_outdated and stamp <= self._ends[1].estimate.stamp:
            return between(*self._ends, stamp)
        self._ends, snapshot = None, host.snapshot(stamp)
        if has_changed:
            self._revision, self._shown_until = host.revision, min(wall, held_since)
        outputs = self._outputs_of(snapshot)
        # An input that is stamped ahead may change the motion at any time.
        if snapshot.is_smooth and stamp >= max(host.newest_stamp, self._next_try):
            self._start = snapshot, outputs
        return outputs

    def look_ahead(self) -> None:
        """After each `at`, and before any input. It is apart so that the outputs can go first."""
        if self._start is None:
            return
        (snapshot, start), self._start = self._start, None
        span = round(SECOND / max(1.0 / self._span, start.fastest_rate / _LARGEST_TURN))
        if span <= _FEWEST_TICKS * self._step:
            return
        later = snapshot.later(self._stamp + span)
        if later.is_smooth and can_join(start, end := self._outputs_of(later)):
            self._ends = start, end
        else:
            self._next_try = self._stamp + span

    def forget(self) -> None:
        """For when the clock has gone back."""
        self._ends, self._next_try = None, 0

    def _outputs_of(self, snapshot: Snapshot) -> Outputs:
        poses = snapshot.poses() if self._with_poses else None
        estimate = poses.estimate if poses else snapshot.estimate()
        body = snapshot.body() if self._with_body else None
        protection = snapshot.protection(estimate) if self.with_protection else None
        return Outputs(estimate, poses, body, protection)
