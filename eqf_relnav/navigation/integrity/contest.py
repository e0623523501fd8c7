"""The rules between a doubted track and its rival.

When measurements contradict the track, it is kept and a rival is started from them. Whichever
of the two the next measurements bear out goes on. So a gate cannot lock out good data, and a
burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.record import Limits, is_calm, is_clearly_unscattered
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS

TRIAL_TIME = 5 * SECOND  # the least that a rival must last, however fast the sensor
CLEAN_RUN = 5  # measurements in a row that restore a doubted track


class Contest(NamedTuple):
    since: int
    rival: Hypothesis | None = None
    failed_rivals: int = 0
    clean_run: int = 0  # of the track
    served: float = 0.0  # ns of a probation, in showing that a scatter is over

    def after(self, track: Hypothesis, seen: Measurement) -> Contest:
        """The track has been tested on one more measurement."""
        tested = [track.records[channel.row] for channel in seen.channels]
        if any(record.rejections for record in tested):
            return self._replace(clean_run=0)
        has_agreed = any(record.agreed and record.last_agreed == seen.stamp for record in tested)
        return self._replace(clean_run=self.clean_run + has_agreed)

    def restores(self, track: Hypothesis, limits: Limits) -> bool:
        return self.clean_run >= CLEAN_RUN and all(
            is_calm(record, limits) and not record.is_tainted for record in track.records
        )


def has_won(rival: Hypothesis, track: Hypothesis, stamp: int) -> bool:
    """It has lasted, and it explains each channel that the track rejects."""
    if rival.agreed < CONFIRMATIONS or stamp - rival.started < TRIAL_TIME:
        return False
    if any(record.is_scattered for record in track.records):
        return False
    pairs = zip(rival.records, track.records, strict=True)
    return all(new.rejections == 0 and new.agreed >= 2 for new, old in pairs if old.rejections)


def calmed_down(rival: Hypothesis, track: Hypothesis, config: Configuration) -> list[Channel]:
    """The channels that the track found scattered, if the rival shows that none is any more."""
    scattered = [channel for channel in config.channels if track.records[channel.row].is_scattered]
    is_over = all(is_clearly_unscattered(rival.records[c.row]) for c in scattered)
    return scattered if is_over else []
