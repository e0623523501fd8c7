"""Why does a log not fit? The suspects, best first."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from eqf_relnav.analysis import image_mixups, orientations, suspects
from eqf_relnav.analysis.as_recorded import AsRecorded, is_of_a_sensor, is_overstated
from eqf_relnav.analysis.images import as_poses, pixel_noise, with_marker_at_the_middle
from eqf_relnav.analysis.search import Progress, Search
from eqf_relnav.analysis.suspects import Suspect
from eqf_relnav.analysis.trials import Trial
from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.evaluation.report.verdict import reasons_to_distrust
from eqf_relnav.logs.message_readers import ASSUMED_ORIGIN
from eqf_relnav.navigation.inputs import Keypoints
from eqf_relnav.navigation.inputs.mounts import ASSUMED_MOUNT, UNUSED_MOUNT
from eqf_relnav.navigation.integrity.assessment import DISTURBED, GRADUAL_LOSS
from eqf_relnav.navigation.position.attitude_health import SILENT
from eqf_relnav.navigation.position.manoeuvres import FOLLOWS_SLEWS, FOLLOWS_THRUST
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.navigation.target.assessment import ASSUMED_CONTROL, MARKER_MISFIT, TWO_POSES
from eqf_relnav.navigation.timeline.unused_thrust import UNUSED_THRUST
from eqf_relnav.settings.table import ANGULAR_DISTURBANCE, DISTURBANCE
from eqf_relnav.settings.wiring import ATTITUDE

_MOST = 4  # suspects
_NOISY_PIXELS = 1.3  # times the stated noise
_TIE = 4.6  # of log likelihood: odds under 100 to 1
_MANY_REFUSED, _SOME_REFUSED = 0.2, 0.02  # shares of a topic
_ROUTINE_REFUSALS = ("out_of_limits", "duplicate", "unknown_id")  # a healthy log may have many
_ASSUMPTIONS = (
    ASSUMED_MOUNT,
    UNUSED_MOUNT,
    ASSUMED_ORIGIN,
    ASSUMED_CONTROL,
)  # that a log cannot bear out
# Findings that need not be faults.
_SYMPTOMS = (
    *("repeated_losses", GRADUAL_LOSS, "no_track_fits", DISTURBED, "stale", "late", SILENT),
    *_ASSUMPTIONS,
    TWO_POSES,
)
_VAGUE = ("unreported_burn", "bearing_unexplained", "range_unexplained")  # they fit almost any log
# What a wrong mount may pass for.
_LIKE_A_MOUNT = (
    *(*_VAGUE, "unexplained", "acceleration", "bearing_bias", "range_bias", "time_offset"),
    *("bearing_wander", "range_wander", "mount_rotated", "thrust_axes"),
)


@dataclass(frozen=True)
class Diagnosis:
    summary: str  # of the log as it is
    suspects: list[Suspect]
    remarks: list[Suspect]  # on a log that fits: what the filter has coped with

    @property
    def fits(self) -> bool:
        return not self.suspects

    @property
    def miswiring(self) -> Suspect | None:
        """The best suspect, if it is one of wiring. What was only assumed may well be right."""
        best = next((each for each in self.suspects if each.cause not in _ASSUMPTIONS), None)
        return best if best and best.is_wiring else None

    @property
    def assumptions(self) -> list[Suspect]:
        return [each for each in (*self.suspects, *self.remarks) if each.cause in _ASSUMPTIONS]


def _refused(log: AsRecorded, least: float, most: float, routine: bool = False) -> list[Suspect]:
    """Where the share of a topic that was refused for one cause is in this range; most first."""
    shares = {
        key: len(refusals) / max(log.sent[key[0]], 1) for key, refusals in log.refusals.items()
    }
    return [
        suspects.of_refusals(log, log.refusals[topic, cause])
        for topic, cause in sorted(shares, key=shares.__getitem__, reverse=True)
        if least <= shares[topic, cause] < most and (cause in _ROUTINE_REFUSALS) == routine
    ]


def _has_other_refusals(log: AsRecorded, topic: str) -> bool:
    """Those name the cause better than a finding of unused thrust. Duplicates are routine."""
    return any(key[0] == topic and key[1] not in _ROUTINE_REFUSALS for key in log.refusals)


def _found(log: AsRecorded, of_sensors: bool) -> list[Suspect]:
    return [
        suspects.of_finding(finding)
        for finding in log.findings
        if finding.cause not in _SYMPTOMS
        and is_of_a_sensor(finding) == of_sensors
        and not (is_overstated(finding) or orientations.is_of_the_rotation(finding))
        and not (finding.cause == UNUSED_THRUST and _has_other_refusals(log, finding.topic))
    ]


def _assumptions(log: AsRecorded) -> list[Suspect]:
    return [suspects.of_finding(found) for found in log.findings if found.cause in _ASSUMPTIONS]


def _first_of_each(found: list[Suspect], key: Callable[[Suspect], Hashable]) -> list[Suspect]:
    firsts: dict[Hashable, Suspect] = {}
    for suspect in found:
        firsts.setdefault(key(suspect), suspect)
    return list(firsts.values())


def _of_trials(log: AsRecorded, trials: list[Trial]) -> list[Suspect]:
    return [
        suspects.of_trial(log, trial, trial is not trials[0] and trial.cost < trials[0].cost + _TIE)
        for trial in trials
    ]


def _is_only_wild(log: AsRecorded, onset: int) -> bool:
    """Whether wild readings came before the trouble, and all is well without them."""
    if not any((own.wild & (own.stamps <= onset)).any() for own in log.readings.values()):
        return False
    rest = AsRecorded(log.without_readings(attrgetter("wild")), log.settings)
    return bool(rest.channels) and rest.onset is None


def _without_mix_ups(log: AsRecorded, sensors: list[Suspect]) -> list[Suspect]:
    """Faults in kinds of measurement for which there is nothing to try, if the track has held."""
    tried = {stream.topic for stream in log.streams}
    return [] if log.losses else [suspect for suspect in sensors if suspect.topic not in tried]


def _explanations(log: AsRecorded, onset: int, progress: Progress) -> list[Suspect]:
    if not log.readings:  # it has only images with too few points for a pose
        return []
    if _is_only_wild(log, onset):
        return list(suspects.wild_readings(log))
    search = Search(log, onset, progress)
    stuck, noisy = list(suspects.stuck(log)), list(suspects.understated_noise(log))
    if search.unchanged.fits and (stuck or noisy):
        return stuck + noisy
    trials = search.ranked()
    tried = _of_trials(log, trials)
    if not (trials and trials[0].fits) or tried[0].cause in _VAGUE:
        tried = [*suspects.stuck_attitude(log, onset), *tried]
    if tried and tried[0].is_wiring:
        return tried + stuck + [s for s in noisy if s.topic != tried[0].topic]
    wild = list(suspects.wild_readings(log)) if search.unchanged.fits else []
    return stuck + tried + noisy + wild


def _of_orientations_alone(log: AsRecorded) -> list[Suspect]:
    """Where it is they that are wrong, so that there is nothing to look for in the positions."""
    if not log.rotation_statuses or log.shots:
        return []
    found = orientations.at_fault(log)
    is_theirs = not log.losses or any(suspect.cause == MARKER_MISFIT for suspect in found)
    return orientations.mixed_up(log) or found * is_theirs


def _of_cameras(log: AsRecorded) -> list[Suspect]:
    """What the images show by themselves, where they do not fit as they are."""
    found, points = list[Suspect](), TargetPoints(log.settings)
    for sensor, shots in log.shots.items():
        topic, noise = (
            measurement_topic(log.settings, sensor, Keypoints),
            pixel_noise(shots, points),
        )
        is_noisy = noise.factor > _NOISY_PIXELS and not points.stddev
        if is_noisy or any(finding.topic == topic for finding in log.findings) or log.losses:
            own = image_mixups.mixed_up(shots, points, sensor, topic)
            found += own or [suspects.noisy_pixels(topic, sensor, noise)] * is_noisy
    return found


def _as_poses(log: AsRecorded, progress: Progress) -> list[Suspect]:
    """The mix-ups of the motion, the attitude and the mount, which are tried on solved poses."""
    settings = with_marker_at_the_middle(log.settings, log.shots)
    poses = AsRecorded(as_poses(log.inputs, log.shots, log.settings), settings)
    return diagnose(poses, progress).suspects if poses.channels else []


def _remarks(log: AsRecorded) -> list[Suspect]:
    left_out = _refused(log, _MANY_REFUSED, math.inf, routine=True)
    overstated = map(suspects.of_overstated_noise, filter(is_overstated, log.findings))
    coped_with = [*suspects.several_detections(log), *suspects.stuck(log), *left_out]
    coped_with += [suspects.of_finding(each) for each in log.findings if each.cause == DISTURBED][
        :1
    ]
    return [*_assumptions(log), *coped_with, *suspects.wild_readings(log), *overstated][:_MOST]


def with_verdict(found: Diagnosis, summary: Mapping[str, Any]) -> Diagnosis:
    """A log does not fit if its replay, which has that summary, is not to be trusted."""
    if not (reasons := reasons_to_distrust(summary)):
        return found
    suspect = suspects.distrusted(summary, reasons)
    return Diagnosis(found.summary, [*found.suspects, suspect, *found.assumptions][:_MOST], [])


def diagnose(log: AsRecorded, progress: Progress = iter) -> Diagnosis:
    """Inputs that cannot be true come first, and make any search among the rest pointless."""
    if any(finding.cause in (FOLLOWS_THRUST, FOLLOWS_SLEWS) for finding in log.findings):
        # The backup filter would follow each mix-up that is tried, as it has the true one.
        undisturbed = log.settings.replace({DISTURBANCE: 0.0, ANGULAR_DISTURBANCE: 0.0})
        if (without := diagnose(AsRecorded(log.inputs, undisturbed), progress)).miswiring:
            return without
    everything = math.inf
    refused = list(suspects.odd_clocks(log)) or _refused(log, _MANY_REFUSED, everything)
    if log.has_faulty_attitude:
        refused = [suspect for suspect in refused if suspect.cause != "no_attitude"]
    found = _found(log, of_sensors=False) + refused
    # Measurements that found no orbit say nothing new beside an orbit that was refused.
    found = [s for s in found if s.cause != "no_ephemeris"] or found
    found = _first_of_each(found, attrgetter("topic"))
    sensors = _found(log, of_sensors=True)
    if of_cameras := _of_cameras(log):
        found = of_cameras + [each for each in found if each.topic != of_cameras[0].topic]
    elif not log.channels:
        found += _refused(log, _MANY_REFUSED, everything, routine=True)
        found = found or [suspects.never_started(log)]
    elif not found and (of_rotation := _of_orientations_alone(log)):
        found = of_rotation
    elif not found and log.onset is not None:
        found = _without_mix_ups(log, sensors) or (
            _as_poses(log, progress) if log.shots else _explanations(log, log.onset, progress)
        )
        found += [s for s in sensors if all(s.topic != other.topic for other in found)]
        if log.has_faulty_attitude:  # the rest is turned by it
            found = [suspect for suspect in found if suspect.topic == ATTITUDE]
        found += _refused(log, _SOME_REFUSED, everything, routine=True) * (not found)
        found = found or _refused(log, _SOME_REFUSED, _MANY_REFUSED) or [suspects.unexplained(log)]
        is_turned = found[0].cause == "attitude_rotated" and any(
            each.cause == "mount_rotated" and each.tied_with_best for each in found
        )
        place = 0 if is_turned or found[0].cause in _LIKE_A_MOUNT else len(found)
        found[place:place] = _assumptions(log)
    found += _refused(log, _SOME_REFUSED, _MANY_REFUSED) + orientations.at_fault(log)
    best = _first_of_each(found, attrgetter("topic", "sensor", "cause"))
    summary = "; ".join(log.describe()) or "the filter never started"
    return Diagnosis(summary, best[:_MOST], [] if best else _remarks(log))
