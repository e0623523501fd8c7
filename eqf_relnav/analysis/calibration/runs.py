"""A log as arrays: its readings, its truth, and the other inputs as the filter would take them."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.images import Shot, as_poses, shots_of
from eqf_relnav.analysis.streams import SENSED, Channel
from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import ZERO, Vec3
from eqf_relnav.evaluation.truth_buffer import true_motion, true_rotation
from eqf_relnav.logs.truth_errors import EXACT, TruthErrors
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs import Force, SettingsChange
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbits import OrbitalFrame
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.navigation.results import Refusal
from eqf_relnav.navigation.timeline.intake import Intake
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_test_bed
from eqf_relnav.simulation.run import TRUTHS
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

MARGIN = 60 * SECOND  # of the other inputs, before the first reading and after the last
_STEP = 5 * SECOND  # over which one orbital frame serves
_FINEST = SECOND // 50  # between the attitudes that are kept
_LEAST_WITH_TRUTH = 0.25  # of the readings
_MEASURED = {form.type for form in FORMS.values() if form.fields or form.is_reduced}


class Readings(NamedTuple):
    """One channel's, in order of stamp. Several detections share a stamp."""

    stamps: np.ndarray
    frames: np.ndarray  # each one's frame_id
    values: Array  # a row for each, as its sensor gave it
    stddevs: Array  # as the messages state them; zero for none

    def rows(self, chosen: np.ndarray) -> Readings:
        return Readings(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Run:
    """Vectors are in orbital axes. Rows of a rotation begin with its quaternion."""

    name: str
    inputs: list[Any]  # in the log's order
    refusals: list[Refusal]
    span: tuple[int, int]  # the stamps of the first and the last reading
    readings: dict[Channel, Readings]  # of a camera, those of the poses that its images give
    shots: dict[str, list[Shot]]  # by camera
    attitude: Sampled
    mounts: dict[str, Sampled]  # by frame: rows of the rotation and the lever arm
    motion: Sampled  # the true r and v
    rotation: Sampled  # the true R and w
    truth_errors: TruthErrors  # the velocity's is infinite if the log has none of its own
    # A row for each of `motion`'s:
    pushed: Array  # m, that the reported thrust has moved the chaser
    free: Array  # m/s², v̇ without thrust

    @property
    def reading_count(self) -> int:
        """Of its busiest channel."""
        return max(len(own.stamps) for own in self.readings.values())

    def within(self, begin: int, end: int) -> Run:
        """With only the readings and the motion of that time, and the inputs that those need."""
        readings = {
            channel: own.rows((own.stamps >= begin) & (own.stamps <= end))
            for channel, own in self.readings.items()
        }
        rows = slice(*np.searchsorted(self.motion.stamps, (begin, end + 1)))
        motion, rotation = self.motion.between(begin, end), self.rotation.between(begin, end)
        shots = {c: [s for s in own if begin <= s.stamp <= end] for c, own in self.shots.items()}
        part = replace(self, span=(begin, end), readings=readings, shots=shots, motion=motion)
        inputs = [
            item
            for item in self.inputs
            if item.stamp <= end + _STEP
            and (type(item) not in _MEASURED or begin <= item.stamp <= end)
        ]
        return replace(
            part, inputs=inputs, rotation=rotation, pushed=self.pushed[rows], free=self.free[rows]
        )

    def with_target_moved(self, shift: Array, turn: Array) -> Run:
        """By so many metres in orbital axes, and by that rotation in its own."""
        motion = self.motion._replace(values=self.motion.values - np.pad(shift, (0, 3)))
        turned = self.rotation.values.copy()
        turned[:, :4] = so3.quaternion(so3.from_quaternion(turned[:, :4]) @ turn)
        return replace(self, motion=motion, rotation=self.rotation._replace(values=turned))


def read_run(
    name: str,
    records: Iterable[Any],
    settings: Settings,
    why_no_truth: str,
    truth_errors: TruthErrors = EXACT,
) -> Run:
    """Raises InputError for a log that no calibration can use."""
    inputs, truths, refusals = _sorted_out(records)
    shots = shots_of(inputs, settings)
    taken = as_poses(inputs, shots, settings) if shots else inputs
    intake, masses = _taken(taken, settings.replace({"thrust.scale": 0.0}), refusals)
    readings = _readings(intake)
    if not readings:
        raise InputError(f"there are no measurements{f'; {refusals[0]}' if refusals else ''}")
    stamps = np.concatenate([own.stamps for own in readings.values()])
    span = int(stamps.min()), int(stamps.max())
    states = [each for each in truths if type(each) is Truth]
    motion = _true_motion(states, stamps, why_no_truth)
    if all(math.isnan(each.state[3]) for each in states):
        truth_errors = truth_errors._replace(velocity=math.inf)
    rotation = true_rotation([each for each in truths if type(each) is TrueRotation], None)

    history, config = intake.inputs, intake.config
    frames = _orbital_frames(history, config, span, motion)
    mounted = {frame for own in readings.values() for frame in own.frames}
    return Run(
        name,
        inputs,
        refusals,
        span,
        readings,
        shots,
        _attitude(history, frames),
        {frame: _mount(history, frame, frames) for frame in mounted - set(history.frames.orbital)},
        motion,
        rotation,
        truth_errors,
        _pushed(history, frames, masses, motion.stamps),
        np.zeros((len(motion.stamps), 3))
        if is_test_bed(settings)
        else _free_accelerations(frames, motion, config),
    )


def _sorted_out(records: Iterable[Any]) -> tuple[list[Any], list[Any], list[Refusal]]:
    """Of the changes in flight only the mass is kept, since the rest is what is fitted."""
    inputs, truths, refusals = list[Any](), list[Any](), list[Refusal]()
    for record in records:
        if isinstance(record, SettingsChange):
            if mass := record.changes.get("chaser.mass"):
                inputs.append(record._replace(changes={"chaser.mass": mass}))
        elif isinstance(record, Refusal):
            refusals.append(record)
        else:
            (truths if isinstance(record, TRUTHS) else inputs).append(record)
    return inputs, truths, refusals


def _taken(
    inputs: list[Any], settings: Settings, refusals: list[Refusal]
) -> tuple[Intake, dict[int, Configuration]]:
    """All checked and in their places in time; and by stamp, the configuration with each mass."""

    def refuse(topic: str, _: int | None, cause: str, detail: str) -> Refusal:
        refusals.append(Refusal(topic, cause, detail))
        return refusals[-1]

    intake = Intake(Configuration(settings), refuse)
    masses = {-MAX_STAMP: intake.config}
    for item in inputs:
        if isinstance(item, SettingsChange):
            intake.reconfigure(item.changes, item.stamp)
            masses[item.stamp] = intake.config
        else:
            intake.take(item)
    intake.watermark.close()
    if not intake.config.settings["chaser.mass"] and Force in map(type, inputs):
        raise InputError("its thrust is a force, so chaser.mass must be set")
    return intake, masses


def _readings(intake: Intake) -> dict[Channel, Readings]:
    """Without repeats, which are no new evidence."""
    rows, latest = defaultdict(list), dict[object, object]()
    for event in intake.timeline.events:
        if not isinstance(report := event.action, Report):
            continue
        for detection in (report.readings, *report.others):
            for kind, (value, stddev) in detection.items():
                mode = intake.config.settings.of_sensor(report.sensor, f"{kind}.mode")
                if latest.get((kind, report.sensor, report.frame)) != value and mode != "inhibit":
                    rows[report.sensor, kind].append((event.stamp, report.frame, value, stddev))
                latest[kind, report.sensor, report.frame] = value
    return {
        Channel(sensor, quantity): Readings(*map(np.array, zip(*own, strict=True)))
        for (sensor, kind), own in rows.items()
        for quantity in SENSED
        if quantity.value == kind
    }


def _true_motion(truths: Sequence[Truth], stamps: np.ndarray, why_no_truth: str) -> Sampled:
    known = [each for each in truths if np.abs(each.state[:3]).max() < 1e12]
    if not known:
        raise InputError(f"there is no truth to calibrate against: {why_no_truth}")
    motion = true_motion(known, None)
    share, (first, last) = np.isfinite(motion.at(stamps)[:, 0]).mean(), motion.stamps[[0, -1]]
    if share < _LEAST_WITH_TRUTH:
        is_apart = np.mean((stamps >= first) & (stamps <= last)) < _LEAST_WITH_TRUTH
        lead = (int(first) - int(stamps.min())) / SECOND
        cause = (
            f"it begins {abs(lead):.6g} s {'after' if lead > 0 else 'before'} them. Is it on "
            "another clock? Stamp both from one"
            if is_apart
            else "the rest fall in its gaps"
        )
        raise InputError(f"the truth covers only {share:.0%} of the measurements: {cause}")
    is_near = (motion.stamps > stamps.min() - MARGIN) & (motion.stamps < stamps.max() + MARGIN)
    positions = Sampled(motion.stamps[is_near], motion.values[is_near, :3], motion.max_gap)
    given = motion.values[is_near, 3:]
    velocities = np.where(np.isnan(given), positions.rates()[0], given)
    return positions._replace(values=np.hstack((positions.values, velocities)))


def _orbital_frames(
    history: InputHistory, config: Configuration, span: tuple[int, int], motion: Sampled
) -> list[OrbitalFrame]:
    """One for each step that has an orbit."""
    stamps, frames = np.arange(span[0] - MARGIN, span[1] + MARGIN, _STEP), []
    states = np.nan_to_num(motion.at(stamps)).tolist()
    for stamp, state in zip(stamps.tolist(), states, strict=True):
        r_and_v = Vec3(*state[:3]), Vec3(*state[3:])
        frames.append(history.orbits.frame_at(stamp, stamp, None, r_and_v, config))
    if not any(frames):
        raise InputError("there is no target ephemeris; on a test bed, set environment to test_bed")
    return list(filter(None, frames))


def _attitude(history: InputHistory, frames: list[OrbitalFrame]) -> Sampled:
    attitudes, found = history.attitudes, {}
    for frame in frames:
        stamps = attitudes.stamps_between(frame.stamp - 1, frame.stamp + _STEP)
        for _, (stamp, *_) in itertools.groupby(stamps, lambda stamp: stamp // _FINEST):
            if matrix := attitudes.at(stamp, frame):
                found[stamp] = matrix
    quaternions = so3.quaternion(np.reshape(list(found.values()), (-1, 3, 3)))
    return Sampled.of(list(found), quaternions, 4, attitudes.max_gap)


def _mount(history: InputHistory, name: str, frames: list[OrbitalFrame]) -> Sampled:
    step = _FINEST if history.mounts.moves(name) else _STEP
    stamps = range(frames[0].stamp, frames[-1].stamp + _STEP + 1, step)
    found = {stamp: pose for stamp in stamps if (pose := history.mounts.at_or_none(name, stamp))}
    rotations = np.reshape([pose.rotation for pose in found.values()], (-1, 3, 3))
    origins = np.reshape([pose.origin for pose in found.values()], (-1, 3))
    return Sampled.of(list(found), np.hstack((so3.quaternion(rotations), origins)), 7, step)


def _thrust_changes(
    history: InputHistory, frames: list[OrbitalFrame], masses: dict[int, Configuration]
) -> Iterator[tuple[float, ...]]:
    """Seconds from the first frame, and by how much the acceleration changes then."""
    yield 0.0, *ZERO
    for frame in frames:
        config = masses[max(stamp for stamp in masses if stamp <= frame.stamp)]
        began = (frame.stamp - frames[0].stamp) / SECOND
        for piece in history.thrusts.pieces(frame.stamp, frame.stamp + _STEP, frame, config)[0]:
            yield began + piece.start, *piece.acceleration
            yield began + piece.end, *-piece.acceleration


def _pushed(
    history: InputHistory,
    frames: list[OrbitalFrame],
    masses: dict[int, Configuration],
    stamps: np.ndarray,
) -> Array:
    """The thrust, integrated twice."""
    changes = np.array(list(_thrust_changes(history, frames, masses)))
    changes = np.vstack(
        (changes, np.pad((stamps[:, None] - frames[0].stamp) / SECOND, ((0, 0), (0, 3))))
    )
    order = np.argsort(changes[:, 0], kind="stable")
    dt, u = np.diff(changes[order, :1], axis=0), changes[order, 1:].cumsum(axis=0)[:-1]
    gained = u * dt
    distances = np.zeros((len(changes), 3))
    distances[order[1:]] = ((gained.cumsum(axis=0) - 0.5 * gained) * dt).cumsum(axis=0)
    return distances[len(changes) - len(stamps) :]


def _free_accelerations(
    frames: list[OrbitalFrame], motion: Sampled, config: Configuration
) -> Array:
    model, targets = config.equations.model, np.array([frame.target for frame in frames])
    ephemerides = Sampled.of([frame.stamp for frame in frames], targets, 12, _STEP)
    rows = np.hstack((motion.values, ephemerides.at(motion.stamps))).reshape(-1, 6, 3)
    gravity, vectors = Gravity(model.mu, model.oblateness), rows.tolist()
    return np.array(
        [
            free_acceleration(r, v, Ephemeris(*target), gravity)
            for r, v, *target in ([Vec3(*each) for each in row] for row in vectors)
        ]
    )
