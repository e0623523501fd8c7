"""One running filter, with its record of fused and rejected measurements."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.jit import COMPILED, maths, tuple_reader
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import ZERO, Mat3, Vec3, combined, make, norm
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.navigation.results import Outcome, Status
from eqf_relnav.navigation.tuning import Parameters

CONFIRMATIONS = 10  # bearings and ranges fused before a track is believed
SILENCE = 60.0  # s after which a measurement type counts as absent

_SHORT_MEMORY, _LONG_MEMORY = 0.9, 0.99
_SHORT_WEIGHT, _LONG_WEIGHT = math.sqrt(1 - _SHORT_MEMORY**2), math.sqrt(1 - _LONG_MEMORY**2)
_MAX_WHITENED = 4.0  # σ: one forced outlier is not a drift

# Plain numbers, which compiled code takes as constants.
NOT_MEASURED, FUSED, REJECTED, INHIBITED = (float(outcome) for outcome in list(Outcome)[:4])
_CONVERGING, _TRACKING, _COASTING = (int(status) for status in list(Status)[1:4])

PackedTrack = Any  # one array under numba, since tuples are slow to cross in and out; else a Track


class Record(NamedTuple):
    """How one measurement type has fared."""

    fused: float
    rejections: float  # in a row
    last_fused: float  # the track's age then, s
    # Means of about the last 10 and 100 whitened innovations, scaled to unit variance.
    short_drift: Vec3
    long_drift: Vec3


NO_RECORD = Record(0.0, 0.0, -math.inf, ZERO, ZERO)


class Track(NamedTuple):
    X: Sim3
    Sigma: Array
    age: float  # s
    bearings: Record
    ranges: Record


_HEAD = 32  # numbers before Σ in a packed track
_head_of = tuple_reader(_HEAD)


@maths
def _record_numbers(record: Record) -> tuple[float, ...]:
    return record[:3] + record.short_drift[:] + record.long_drift[:]


@maths
def _record_from(numbers: Any) -> Record:
    fused, rejections, last_fused = numbers[:3]
    return Record(fused, rejections, last_fused, make(Vec3, numbers[3:6]), make(Vec3, numbers[6:]))


@maths
def pack(track: Track) -> PackedTrack:
    if not COMPILED:
        return track
    X, Sigma, age, bearings, ranges = track
    head = X.R[:] + X.z[:] + (X.s, age) + _record_numbers(bearings) + _record_numbers(ranges)
    size = len(Sigma)
    packed = np.empty(_HEAD + size * size)
    for i in range(_HEAD):
        packed[i] = head[i]
    for i in range(size):
        for j in range(size):
            packed[_HEAD + i * size + j] = Sigma[i, j]
    return packed


@maths
def unpack(packed: PackedTrack) -> Track:
    if not COMPILED:
        return packed
    head, size = _head_of(packed), round(math.sqrt(len(packed) - _HEAD))
    X = Sim3(make(Mat3, head[:9]), head[12], make(Vec3, head[9:12]))
    Sigma = packed[_HEAD:].reshape(size, size)
    return Track(X, Sigma, head[13], _record_from(head[14:23]), _record_from(head[23:]))


@maths
def gated(record: Record, miss: Vec3, nis: float, gate: float, age: float) -> tuple[Record, float]:
    """The record after an innovation in the direction of `miss`, and the outcome."""
    fused, rejections, last_fused, short, long = record
    if gate < 0.0:
        return Record(fused, 0.0, last_fused, short, long), INHIBITED
    if not nis <= gate:
        return Record(fused, rejections + 1.0, last_fused, short, long), REJECTED
    scale = min(math.sqrt(nis), _MAX_WHITENED) / max(norm(miss), 1e-100)
    short = combined(_SHORT_MEMORY, short, _SHORT_WEIGHT * scale, miss)
    long = combined(_LONG_MEMORY, long, _LONG_WEIGHT * scale, miss)
    return Record(fused + 1.0, 0.0, age, short, long), FUSED


@maths
def drift(record: Record) -> float:
    """How far the fused innovations have fallen to one side, in σ."""
    return max(norm(record.short_drift), norm(record.long_drift))


@maths
def contradicts(record: Record, limits: Parameters) -> bool:
    # A young track has less to show for itself, so it is given up sooner.
    patience = min(limits.max_rejections, record.fused + 2.0)
    return record.rejections >= patience or drift(record) > limits.max_drift


@maths
def status_of(track: Track, limits: Parameters) -> int:
    """For a track that is not in doubt."""
    X, Sigma, age, bearings, ranges = track
    if age - max(bearings.last_fused, ranges.last_fused, 0.0) > limits.coast_after:
        return _COASTING
    if bearings.fused + ranges.fused < CONFIRMATIONS:
        return _CONVERGING
    limit = limits.tracking_fraction
    if age - min(bearings.last_fused, ranges.last_fused) > SILENCE:
        limit /= 5.0  # or a fair prior would pass for knowledge of what is not measured
    spread = math.sqrt(Sigma[0, 0] + Sigma[1, 1] + Sigma[2, 2])  # position σ over range
    tight = spread <= limit or spread * limits.gamma / X.s <= limits.tracking_stddev
    return _TRACKING if tight else _CONVERGING
