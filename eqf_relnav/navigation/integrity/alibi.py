"""Find a sensor whose fault is too slight or too slow to be told from a burn at once.

A rival takes up such a fault, and after that nothing shows which sensor changed. So when one sensor
alone doubts a proven track, a copy of the track goes on without that sensor. After a burn the
others soon contradict it too. After a fault they go on agreeing, while that sensor stays off.
"""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.integrity.exclusion import WELL_NIS, Exclusion, disagreement_with
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.isolation import Inquiry
from eqf_relnav.navigation.integrity.record import INHIBIT, contradicts
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS
from eqf_relnav.navigation.stored import StoredEphemeris

_LIFETIME = 600 * SECOND
_LONGEST_EVIDENCE = 100  # readings of a witness that its drift remembers


class Alibi(NamedTuple):
    hypothesis: Hypothesis
    accused: Channel
    since: int
    expires: int
    run: int = 0  # of its readings in a row that were off by more than a witness could miss

    @classmethod
    def of(cls, inquiry: Inquiry) -> Alibi | None:
        """For a track that has just come into doubt, if another sensor could bear it out."""
        track, config = inquiry.hypothesis, inquiry.config
        accusers = [c for c in config.channels if contradicts(track.records[c.row], config.limits)]
        if len({channel.sensor for channel in accusers}) != 1:
            return None
        accused = accusers[0]
        variances = [inquiry.record(peer).variance for peer in inquiry.peers(accused)]
        if not (variances and inquiry.was_proven(accused)):
            return None
        lifetime = _LIFETIME
        if min(variances) < inquiry.record(accused).variance:
            # The track follows a finer sensor, and may have followed a creep of that one from
            # the start. Only a miss that grows much faster than such a creep clears it.
            lifetime = min(inquiry.age // 2, lifetime) * inquiry.is_established
        return cls(track.excusing(accusers), accused, inquiry.stamp, inquiry.stamp + lifetime)

    def after(
        self,
        seen: Measurement,
        gates: tuple[float, float],
        target: StoredEphemeris,
        inquiry: Inquiry,
    ) -> tuple[Alibi | None, Exclusion | None]:
        """Test it on one more measurement. Gives itself while undecided, or the accused's fault."""
        if seen.sensor.name == self.accused.sensor:
            gates = INHIBIT, INHIBIT
        try:
            tested, is_doubted, _ = self.hypothesis.tested(
                seen, inquiry.readings, gates, target, inquiry.config
            )
        except kernels.NUMERICAL_FAILURES:
            return None, None
        if is_doubted or seen.stamp > self.expires:
            return None, None
        if self.accused not in seen.channels:
            return self._replace(hypothesis=tested), None

        inquiry, record = inquiry._replace(hypothesis=tested), tested.records[self.accused.row]
        witnesses = [peer for peer in inquiry.peers(self.accused) if self._is_sure(inquiry, peer)]
        run = self.run + 1 if witnesses and record.nis > WELL_NIS else 0
        if run < CONFIRMATIONS:
            return self._replace(hypothesis=tested, run=run), None
        return None, Exclusion.for_slight_miss(seen.stamp, disagreement_with(witnesses))

    def _is_sure(self, inquiry: Inquiry, witness: Channel) -> bool:
        count = min(inquiry.readings_since(self.since, witness), _LONGEST_EVIDENCE)
        # Half of them, since after a burn the miss would have grown from nothing.
        return inquiry.would_show(witness, self.accused, 0.5 * count)
