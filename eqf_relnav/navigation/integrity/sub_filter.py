"""Solution separation, for a fault too slight or too slow to be told from a burn at once.

A candidate or a backup takes up such a fault, and then nothing shows which sensor changed. So when
one sensor alone doubts a proven track, a copy of the track goes on without that sensor. After a
burn the others soon contradict it too. After a fault they go on agreeing, while that sensor stays
off.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from typing import Generic

from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.association import nearest
from eqf_relnav.navigation.integrity.estimator import State
from eqf_relnav.navigation.integrity.exclusion import Exclusion, Fault, disagreement_with
from eqf_relnav.navigation.integrity.isolation import Isolation
from eqf_relnav.navigation.integrity.track import Evaluation, Track


@dataclass(frozen=True)
class SubFilter(Generic[State]):
    track: Track[State]
    suspect: Channel
    since: int
    expires: int
    run: int = 0  # of its readings in a row that were off by more than the others could miss

    @classmethod
    def at_alert(cls, isolation: Isolation) -> SubFilter[State] | None:
        limits = isolation.limits
        suspects = [c for c in isolation.channels if isolation.monitor(c).contradicts(limits)]
        return cls._of(isolation, suspects)

    @classmethod
    def at_handover(cls, isolation: Isolation, drifted: Container[int]) -> SubFilter[State] | None:
        """From the track as it was before, less its backup, which has followed those channels."""
        isolation = replace(isolation, track=replace(isolation.track, backup=None))
        return cls._of(isolation, [each for each in isolation.channels if each.index in drifted])

    @classmethod
    def _of(cls, isolation: Isolation, suspects: list[Channel]) -> SubFilter[State] | None:
        """None unless one sensor alone doubts the track, and another could bear it out."""
        stamp = isolation.stamp
        if len({channel.sensor for channel in suspects}) != 1:
            return None
        suspect = suspects[0]
        variances = [isolation.monitor(each).variance for each in isolation.redundant(suspect)]
        if not (variances and isolation.was_proven(suspect)):
            return None
        life = thresholds.SUB_FILTER_LIFE
        if min(variances) < isolation.monitor(suspect).variance:
            # The track follows a finer sensor, and may have followed a creep of that one from
            # the start. Only a miss that grows much faster than such a creep clears it.
            life = min(isolation.age // 2, life) * isolation.is_established
        return cls(isolation.track.clearing(suspects), suspect, stamp, stamp + life)

    def after(
        self, evaluation: Evaluation[State], excluded: Iterable[int], isolation: Isolation
    ) -> tuple[SubFilter[State] | None, Exclusion | None]:
        """Test it on one more measurement. Gives itself while undecided, or the suspect's fault."""
        suspect, seen = self.suspect, evaluation.seen
        of_its_sensor = (c.index for c in isolation.channels if c.sensor == suspect.sensor)
        barred = {*excluded, *of_its_sensor}
        try:
            track, own = nearest(self.track, evaluation, barred)
            track, _ = track.tested(own, isolation.signals, barred)
        except NumericalFailure:
            return None, None
        is_disturbed = track.handover and track.handover.stamp > self.since
        if is_disturbed or track.is_in_doubt(isolation.limits) or seen.stamp > self.expires:
            return None, None
        if all(each.channel.index != suspect.index for each in seen.observations.values()):
            return replace(self, track=track), None

        isolation = replace(isolation, track=track)
        others = [each for each in isolation.redundant(suspect) if self._is_sure(isolation, each)]
        is_off = others and isolation.monitor(suspect).nis > thresholds.AGREEING_NIS
        run = self.run + 1 if is_off else 0
        if run < thresholds.CONFIRMATIONS:
            return replace(self, track=track, run=run), None
        miss = isolation.monitor(suspect).miss
        return None, Exclusion(seen.stamp, disagreement_with(others), Fault.SLIGHT, miss)

    def _is_sure(self, isolation: Isolation, redundant: Channel) -> bool:
        backup = isolation.track.backup
        if backup and backup.has_followed(redundant.index, isolation.stamp):
            return False  # that disturbance may be its own fault
        count = min(isolation.readings_since(self.since, redundant), thresholds.LONG_MEAN)
        # Half of them, since after a burn the miss would have grown from nothing.
        return isolation.would_show(redundant, self.suspect, 0.5 * count)
