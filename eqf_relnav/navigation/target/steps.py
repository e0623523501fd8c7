"""What the target's rotation adds to a tracker's prediction and to its measurements."""

from __future__ import annotations

import math
from dataclasses import replace

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.equations import ErrorMap, PackedEphemeris
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.track import Results, Trial
from eqf_relnav.navigation.integrity.tracker import Tracker
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.target import coupling
from eqf_relnav.navigation.target.target import Target, checked_signal
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.marker import MarkerView


def predict(
    tracker: Tracker,
    stamp: int,
    start: PackedEphemeris,
    end: PackedEphemeris,
    config: Configuration,
) -> ErrorMap | None:
    """After the position's tracks have been. Returns what was then done to them."""
    assert tracker.target
    tracker.target, following = tracker.target.advanced(stamp, start, end, config)
    if following:
        tracker.change_tracks(lambda state: config.equations.mapped(state, following))
    return following


def observe(tracker: Tracker, trial: Trial, prior: tuple[Vec3, Vec3] | None) -> Results:
    """As `Tracker.observe`, for any kind of measurement."""
    if ORIENTATION in trial.seen.observations:
        return _observe_orientation(tracker, trial)
    _place_marker(tracker, trial)
    results = tracker.observe(trial, prior)
    _check_marker(tracker, trial.seen, trial.config)
    return results


def _observe_orientation(tracker: Tracker, trial: Trial) -> Results:
    """The rotation is carried through time with the position, so it starts only after that."""
    seen, config, layout = trial.seen, trial.config, trial.config.target
    assert layout
    observation = seen.observations[ORIENTATION]
    tracker.signals = signals = list(tracker.signals)
    signal = signals[observation.channel.index].after(observation, seen.stamp, seen.topic)
    signals[observation.channel.index] = checked_signal(signal, signals)
    if tracker.track is None:
        return {ORIENTATION: (Outcome.KEPT_FOR_START, None)}

    mu = config.equations.model.mu
    before = tracker.target or Target(RotationTracker.at(seen.stamp, trial.target, mu))
    tracker.target, result, correction = before.observed(trial, signals)
    if correction:
        tracker.change_tracks(lambda s: coupling.corrected(s, correction, layout, config.equations))
    elif before.coupled_since is not None and tracker.target.coupled_since is None:
        _allow_for_lost_rotation(tracker, before.coupled_since, config)
    elif tracker.target.may_be_coupled:
        tracker.target = target = replace(tracker.target, coupled_since=seen.stamp)
        tracker.change_tracks(lambda state: target.joined_state(state, config))
    return {ORIENTATION: result}


def _place_marker(tracker: Tracker, trial: Trial) -> None:
    """Tell a new measurement of the position which point of the target it is of."""
    layout, observed = trial.config.target, trial.seen.observations.values()
    sensor = next((each.channel.sensor for each in observed), None)
    if layout is None or sensor is None or sensor not in layout.markers:
        return
    view = MarkerView(layout.markers[sensor])
    if tracker.target:
        delay = trial.config.sensors[sensor].delay
        view = tracker.target.view_of(view, delay, trial.target, layout.model.mean)
    for detection in trial.seen.detections or [trial.seen]:
        detection.marker = view


def _check_marker(tracker: Tracker, seen: Measurement, config: Configuration) -> None:
    """After a measurement of the position. See marker_check.py."""
    target, alert = tracker.target, tracker.alert
    if target is None or seen.marker is None or alert is None:
        return
    if target.coupled_since is None:
        if seen.stamp < target.check.suspended_until:
            check = target.check.prolonged(seen.stamp, alert.failed_candidates > 1)
            tracker.target = replace(target, check=check)
        return
    # After a while, one loss that the first candidate makes good is a burn.
    is_early = seen.stamp < target.coupled_since + thresholds.MARKER_TRIAL
    if is_early or alert.failed_candidates or tracker.faults.last_replaced > target.coupled_since:
        check = target.check.after_failure(seen.stamp, config.limits.max_hold_off)
        tracker.target = Target(target.rotation, check)
        tracker.give_up_track(config)


def _allow_for_lost_rotation(tracker: Tracker, coupled_since: int, config: Configuration) -> None:
    """The position has taken up some of the marker's error, for as long as that has lasted."""
    assert tracker.target and tracker.track and config.target
    rotation, layout = tracker.target.rotation, config.target
    if not (rotation.track and rotation.alert and layout.markers):
        return
    track, stamp = rotation.track, rotation.stamp
    is_young = stamp < coupled_since + thresholds.MARKER_TRIAL
    wrong_for = stamp - (coupled_since if is_young else rotation.alert.onset)
    age, miss = (
        max(stamp - tracker.track.started, SECOND),
        max(m.miss for m in track.monitors.values()),
    )
    # A straight line that is fitted to the positions moves at its end by four times their mean.
    miss = math.pi if is_young and tracker.target.check.failures else miss
    turn = min(miss, 2.0) * min(4.0 * wrong_for / age, 1.0)
    tracker.change_tracks(
        lambda s: coupling.widened(s, turn, age / SECOND, layout, config.equations)
    )
