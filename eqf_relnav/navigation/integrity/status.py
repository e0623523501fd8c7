"""The status of a hypothesis that is not in doubt."""

from __future__ import annotations

from collections.abc import Sequence

from eqf_relnav.common.jit import maths
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.integrity.readings import SILENT_PERIODS, Readings, is_recent
from eqf_relnav.navigation.integrity.record import Limits, Record
from eqf_relnav.navigation.results import Status

# The tables of Readings and of Records have a row for each sensor's bearing, then for its range.
BEARING, RANGE, KINDS = 0, 1, 2
CONFIRMATIONS = 10  # bearings and ranges that must agree before a hypothesis is believed
_CONFIRMATION_WAIT = 600 * SECOND  # for a second reading, from a channel whose rate is not known


@maths
def agreed(records: Sequence[Record], kind: int) -> int:
    """How many readings of one kind have passed the gate, from all sensors."""
    total = 0
    for channel in range(kind, len(records), KINDS):
        total += records[channel].agreed
    return total


@maths
def _is_measured(
    kind: int, records: Sequence[Record], readings: Sequence[Readings], stamp: int
) -> bool:
    for channel in range(kind, len(records), KINDS):
        record = records[channel]
        if record.agreed and is_recent(readings[channel], record.last_agreed, stamp):
            return True
    return False


@maths
def is_confirmed(records: Sequence[Record], readings: Sequence[Readings], stamp: int) -> bool:
    """Enough readings agree, and none that it started from may yet turn out to be wild."""
    for channel in range(len(records)):
        if records[channel].is_founder and agreed(records, channel % KINDS) == 0:
            own = readings[channel]
            if stamp - own.stamp <= max(_CONFIRMATION_WAIT, SILENT_PERIODS * own.period):
                return False
    return agreed(records, BEARING) + agreed(records, RANGE) >= CONFIRMATIONS


@maths
def status_of(
    records: Sequence[Record],
    readings: Sequence[Readings],
    stamp: int,
    age: int,
    stddev: float,
    distance: float,
    limits: Limits,
) -> int:
    """A Status, for a hypothesis of this age (ns) with this position σ at this range."""
    is_fed = age <= limits.coast_after
    for channel in range(len(records)):
        record, own = records[channel], readings[channel]
        if record.is_tainted:
            return Status.LOST.value
        patience = max(limits.coast_after, limits.coast_periods * own.period)
        if record.agreed and stamp - record.last_agreed <= patience:
            is_fed = True
    if not is_fed:
        return Status.COASTING.value
    if not is_confirmed(records, readings, stamp):
        return Status.CONVERGING.value
    limit = limits.tracking_fraction
    if not (
        _is_measured(BEARING, records, readings, stamp)
        and _is_measured(RANGE, records, readings, stamp)
    ):
        limit /= 5.0  # or a fair prior would pass for knowledge of what is not measured
    is_tight = stddev <= max(limit * distance, limits.tracking_stddev)
    return Status.TRACKING.value if is_tight else Status.CONVERGING.value
