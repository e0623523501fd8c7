"""Every number that fault detection uses, beside the `status.*` and `lost.*` settings.

docs/integrity.md prints this table. Times are kept in nanoseconds.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from eqf_relnav.common.stamps import SECOND


class Threshold(NamedTuple):
    group: str
    meaning: str
    value: float
    unit: str
    origin: str


TABLE: list[Threshold] = []
_TIME = "A time"
_MISTAKES = "The mistakes' benchmark"
_LASER = "The real laser's errors"


class _Group(NamedTuple):
    name: str

    def __call__(self, value: float, unit: str, origin: str, meaning: str) -> Any:
        TABLE.append(Threshold(self.name, meaning, value, unit, origin))
        return round(value * SECOND) if unit == "s" else value

    def nis_at(self, chance: float, meaning: str, tail: float = 0.5) -> float:
        """What a sound reading exceeds with this chance, which falls as exp(−tail × NIS).

        The default is that of χ² with 2 degrees, as of a bearing. A range's falls sooner.
        """
        return self(-math.log(chance) / tail, "NIS", f"False alarm {chance:g} a reading", meaning)


# fmt: off
_signal = _Group("Signal checks")
SILENCE = _signal(60, "s", _TIME, "A channel with no reading for this long is silent")
SILENT_PERIODS = _signal(3.0, "periods", _TIME, "Or for this long, if that is longer")
STUCK_REPEATS = _signal(10, "readings", _MISTAKES, "A noisy channel that repeats a value so often is stuck")
STUCK_RUNS = _signal(5.0, "usual runs", _MISTAKES, "If that is also this long for it")
NOISY_SHARE = _signal(0.4, "", _MISTAKES, "It is noisy if this share of its steps differ from the one before")
COARSE_RUN = _signal(1.4, "readings", _MISTAKES, "It is rounded if it keeps each value for this long")
ROUNDED_NOISE = _signal(3.0, "σ", _MISTAKES, "A rounded reading is fused with this much noise")
ROUGH_SHARE = _signal(0.6, "", "Twice what 10% of outliers give", "Its noise is understated if this share of its readings zigzag by 5 σ")

_attitude = _Group("Attitude")
ATTITUDE_JUMP = _attitude(0.1, "rad", _MISTAKES, "A step is a jump if it is this far beyond what the body can turn")
RATE_MARGIN = _attitude(3.0, "", _MISTAKES, "It can turn at this many times its last rate")
ANGULAR_ACCELERATION = _attitude(0.1, "rad/s²", "More than an agile spacecraft's", "And speed up by this much")
JUMP_WAIT = _attitude(60, "s", _TIME, "A jump that has not come back after this long is taken as true")
ATTITUDE_NOISE = _attitude(5.0, "µrad", "The finest star trackers", "A path that bends to and fro by more shows noise") * 1e-6
NOISY_ATTITUDE = _attitude(5, "readings", _MISTAKES, "It is noisy once this many more have done so than not")
MISSED_TURN = _attitude(50.0, "σ", _MISTAKES, "One with no noise has truly stopped if bearings agree after it would have turned this far")
HELD_ATTITUDE = _attitude(5.0, "mrad", "As well as a mount must be known", "Thrust is turned by the last attitude until the body may have turned this far") * 1e-3
LATENCY = _attitude(2, "s", _TIME, "Or for this long, or until it is silent, if either is longer")
STUCK_ATTITUDE = _attitude(5, "s", _TIME, "A noisy attitude that repeats for this long is named as stuck")
GAP_PERIODS = _attitude(3.0, "periods", _TIME, "Interpolation counts as an error where samples are so much further apart than before")
SHORTEST_GAP = _attitude(0.25, "s", _TIME, "And at least this far")
BUNCH = _attitude(5.0, "ms", "What a driver takes to empty a buffer", "Samples within this time, and a tenth of the pause before them, are a bunch") * 1e6
BUNCHED_SHARE = _attitude(0.2, "", "Pairs give 0.5", "The stamps are named as bunched if this share of them are")
REPUBLISHED = _attitude(1, "s", _TIME, "Any that repeats for less may only be published faster than it is measured")

_monitor = _Group("Innovation monitor")
SHORT_MEAN = _monitor(10, "readings", _MISTAKES, "Memory of the quick mean test")
LONG_MEAN = _monitor(100, "readings", _MISTAKES, "Memory of the slow mean test, and of the variance test")
DRIFT_BEGUN = _monitor(0.5, "", "False alarm 0.01 at the default", "Of `lost.drift_sigmas`, above which a drift has begun")
NEAR_MISS = _monitor(4.0, "gates", _MISTAKES, "A lone rejection with a NIS under this counts in the variance test")
CLIPPING = _monitor.nis_at(3e-4, "An innovation counts for no more in the mean and variance tests")
# Cramér's exponent for a sum of (χ² − 2), which is that above the default `lost.scatter`.
EXCESS = _monitor.nis_at(1e-7, "The sum above `lost.scatter` that shows a scatter", tail=0.4)
CLEAR_SHARE = _monitor(0.75, "", _MISTAKES, "Of `lost.scatter`, the mean NIS below which a scatter is over")
CLEAR_SUM = _monitor(20.0, "NIS", _MISTAKES, "The sum below that which shows it")
WANDER_ALLOWANCE = _monitor(0.5, "", _LASER, "Extra variance that is allowed beside a stated wander")
JUMP_NIS = _monitor.nis_at(1e-14, "A first rejection this large is a jump")
PLAIN_JUMP_NIS = _monitor(645.0, "NIS", _MISTAKES, "Under this, rejections are a jump only if they keep one direction")
OVERSTATED_NIS = _monitor(0.04, "NIS", "False alarm 2e-16", "A mean below this says that the noise is overstated")
PROVEN_READINGS = _monitor(30, "readings", _MISTAKES, "Evidence for that, and before a channel can be blamed")

_exclusion = _Group("Exclusion")
PROVEN_TIME = _exclusion(25, "s", _TIME, "How long a channel must also have agreed before it can be blamed")
ESTABLISHED = _exclusion(300, "s", _TIME, "Age of a track that a new channel cannot overturn")
DECISIVE = _exclusion(10.0, "σ", _MISTAKES, "By which a redundant channel would have drifted, were the suspect right")
UNEXPLAINED_TIME = _exclusion(60, "s", _TIME, "A lone channel fits no motion if no candidate explains it for this long")
UNEXPLAINED_READINGS = _exclusion(60, "readings", _MISTAKES, "And at least this often")
SUB_FILTER_LIFE = _exclusion(600, "s", _TIME, "How long a sub-filter runs without the suspect")
AGREEING_NIS = _exclusion.nis_at(2.5e-3, "Under this, an excluded channel's reading is good")
STRICT_RUN = _exclusion(60, "readings", _MISTAKES, "Good readings in a row that revalidate it after a slight fault or a scatter")

_track = _Group("Track")
CONFIRMATIONS = _track(10, "readings", _MISTAKES, "Agreeing readings that confirm a track, a candidate or a channel")
ONE_KIND = _track(5.0, "", _MISTAKES, "How much tighter it must be to track on bearings or ranges alone")
SECOND_READING = _track(600, "s", _TIME, "How long a track waits for a second reading of what it started from")
CANDIDATE_TIME = _track(5, "s", _TIME, "The least that a candidate must last")
CLEAN_RUN = _track(5, "measurements", _MISTAKES, "That end an alert with the old track")
SEPARATE_LOSSES = _track(1080, "s", _TIME, "Losses further apart than this are separate accidents")
ABRUPT = _track(50, "s", _MISTAKES, "A first loss that built up within this long brings no hold-off")
HOLD_OFF_FACTOR = _track(4.0, "", _MISTAKES, "The hold-off, in times the length of the trouble so far")
ROLLBACK = _track(300, "s", _TIME, "A calibration is trusted once the track has held for this long after it")
HYPOTHESES = _track(64, "", "A limit on the work", "The most tracks that are kept while detections are ambiguous")
SAME_CHOICES = _track(3, "measurements", _MISTAKES, "Two of them are one if they took the same detections for this long")
SAME_TRACK = _track(27.9, "NEES", "False alarm 0.0001", "And are this close")
LONG_ALERT = _track(90, "s", _TIME, "After this, an alert that no candidate ends is reported")

_backup = _Group("Backup filter")
_UPSETS = "The upsets' benchmark"
HANDOVER_SEPARATION = _backup(33.0, "NEES", "False alarm 1e-5 or less", "The precise filter takes over the backup's state if they are further apart than this")
HANDOVER_DRIFT = _backup(6.0, "σ", "False alarm 2e-8 a reading", "Or if its own innovations have drifted this far")
SUSPECT_DRIFT = _backup(3.5, "σ", "False alarm 0.002 a reading", "From this drift on, the published covariance covers the backup too. The separation is tested then, and for a clipped innovation")
FIRST_ALLOWANCE = _backup(0.13, "", "A fifth of the backup's noise", "The share of the stated disturbance that it allows for after a handover")
ALLOWANCE_GROWTH = _backup(3.0, "", _UPSETS, "By which each further handover raises that")
ALLOWANCE_HALF_LIFE = _backup(1200, "s", _TIME, "In which it fades by half. The finding lasts as long")
UNSEEN_SHARE = _backup(4, "", "A drift grows as t^2.5", "A disturbance has lasted this many times as long as its drift has shown")
LEAST_THRUST = _backup(0.1, "", _UPSETS, "Of the stated disturbance: thrust above this may be its cause")
LEAST_SLEW = _backup(3.0, "mrad/s", "Above the turn of any orbital frame", "And so may a slew above this") * 1e-3
AFTERMATH = _backup(90, "s", _TIME, "For this long after it. Guidance gets as long to answer a leak")

_rotation = _Group("Target's rotation")
_TUMBLING = "The tumbling benchmark"
TRACKING_ATTITUDE = _rotation(0.1, "rad", "A port's usual capture range", "The attitude's σ, over all axes, below which it tracks")
WIDEST_ATTITUDE = _rotation(0.6, "rad", "A flip is 5 σ away", "Above this σ it starts afresh, and keeps the inertia")
MAJORITY = _rotation(3.0, "σ", "False alarm 0.001", "By which the readings that agree with a new track must outnumber the rest")
CONTENDERS = _rotation(12, "", "A limit on the work", "The most hypotheses that flips may bring at a start")
SLOW_READINGS = _rotation(5, "s", "The rate's prior then gives 0.8 rad", "Orientations are slow if they are further apart than this")
SLOW_TURN = _rotation(0.35, "rad", "Half of what lets the filter settle", "The σ, per axis, by which a new track then expects the target to turn between two")
SLOW_CONFIRMATIONS = _rotation(4, "readings", "Three of them confirm a track", "What each then counts for, unless the target turns by more than the widest σ")
MIRROR_NIS = _rotation(12.0, "NIS", "False alarm 0.007 a reading", "An orientation is mirrored if it is further off than this, and its mirror image is not")
MIRROR_READINGS = _rotation(3.0, "readings", "False alarm 1e-4", "So many of the last hundred show that the sensor takes one for the other")
MIRROR_SHARE = _rotation(0.15, "", "Half of what a small tag gives", "If that share is mirrored, the track may be the image")
FACE_ON = _rotation(10.0, "σ", "Twice the gate", "It may be so too if the two are closer than this")
BLANK_ORIENTATIONS = _rotation(3, "readings", _TUMBLING, "An orientation that repeats its first value so often is stuck")
SEPARATION = _rotation(22.5, "NEES", "False alarm 0.001", "If positions move the attitude further than this, that of the orientations alone is given")
MARKER_PAUSE = _rotation(20, "s", _TIME, "How long a position that has failed must fit without the rotation, before it takes that up again")
MARKER_TRIAL = _rotation(60, "s", _TIME, "How long it must then fit, to clear the rotation")

_images = _Group("Images")
_TAGS = "The tags' benchmark"
PRIOR_WIDENING = _images(2.0, "", _TAGS, "Points are screened with this many times the σ of the estimate and of the model")
POINT_MEMORY = _images(20, "images", _TAGS, "Over which a tag's or a keypoint's NIS is averaged")
MISPLACED = _images(3.0, "", "An offset of 2 σ", "It is left out once that is so many times the usual one, until it has fitted in ten images in a row")
UNFIT_SHARE = _images(0.5, "", _TAGS, "The points are not as stated if this share of the images fit no one pose")
MISFIT_HOLD_OFF = _images(10, "s", _TIME, "For this long after that, or after they scatter, the status is lost")
WIDEST_RANGE = _images(0.2, "", "Beyond it, noise passes for size", "An image gives a range if its σ is under this fraction")
POSE_MEMORY = _images(50, "images", "Less evidence than 0.5 χ² an image may be the detector's bias", "Over which the evidence for one of two poses adds up")
MOST_BENDING = _images(1.0, "χ²", _TAGS, "By itself it gives an orientation only if its derivatives leave out less than this")
SOLVED_RANGE = _images(0.04, "", "Further off, false poses fit too", "And if the σ of its range is under this fraction")
# fmt: on


def reference_table() -> str:
    """In Markdown."""
    lines = ["| Part | Meaning | Value | Origin |", "| --- | --- | --- | --- |"]
    for group, meaning, value, unit, origin in TABLE:
        lines.append(
            f"| {group} | {meaning} | {f'{round(value, 2):g} {unit}'.strip()} | {origin} |"
        )
    return "\n".join(lines)
