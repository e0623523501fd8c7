"""Replay a log as it is, and judge whether it fits."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.images import Shot, shots_of
from eqf_relnav.analysis.innovations import Collector, Innovations, tolerated_nis
from eqf_relnav.analysis.screening import Readings, screen
from eqf_relnav.analysis.streams import (
    MEASURED,
    MEASUREMENTS,
    Channel,
    Stream,
    find_streams,
    without,
)
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.measurements import OF_THE_ROTATION, input_forms
from eqf_relnav.measurements.channel import Values
from eqf_relnav.measurements.orientation import ORIENTATION
from eqf_relnav.navigation.channel_causes import OVERSTATED, SCATTERED, SET_ASIDE, kind_and_fault
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.inputs import (
    CameraInfo,
    Input,
    Keypoints,
    SettingsChange,
    StaticTransform,
    Transform,
)
from eqf_relnav.navigation.inputs.orbits import EPHEMERIS, FILE, orbit_sources
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.position.attitude_health import JUMPED, STUCK
from eqf_relnav.navigation.results import Estimate, Finding, Refusal, Status
from eqf_relnav.navigation.sensor_topics import TopicNames, measurement_topic
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import UNNAMED, Settings
from eqf_relnav.simulation.run import TRUTHS

_TRANSFORMS = (StaticTransform, Transform)
_BLOCK = 100  # readings that are judged together
_MOST_REJECTED = 0.2  # a share that outliers may reach
_WORTH_SAYING = 0.1
_START_UP = 30 * SECOND  # in which a wild first reading may cost the track


class Loss(NamedTuple):
    begin: int
    end: int


def is_of_a_sensor(finding: Finding) -> bool:
    """Whether the filter holds a channel or the attitude at fault, which may be a symptom."""
    _, fault = kind_and_fault(finding)
    return finding.cause in (STUCK, JUMPED) or fault in (SET_ASIDE, STUCK, SCATTERED)


def is_overstated(finding: Finding) -> bool:
    return kind_and_fault(finding)[1] == OVERSTATED


def with_true_covariance(settings: Settings) -> Settings:
    """Constant gains give no covariance to judge by, so the stated noise takes their place."""
    if settings["gains"] == "physical":
        return settings
    names = ("gains", "prediction_step", "initial.position", "lost.drift_sigmas", "gravity.j2")
    return settings.replace({name: Settings.DECLARATIONS[name].default for name in names})


def _fits(channel: Innovations, rows: np.ndarray) -> bool:
    rejected = channel.rejected[rows]
    passed = channel.nis[rows][~rejected] / channel.degrees
    if rejected.sum() > _MOST_REJECTED * len(rows) + np.sqrt(len(rows)):
        return False
    return not len(passed) or passed.mean() <= tolerated_nis(len(passed))


def _misfits(channel: Innovations, block: int) -> Iterator[int]:
    """The first stamp of each block of readings that does not fit."""
    count = len(channel.nis)
    blocks = np.array_split(np.arange(count), max(count // block, 1))
    return (int(channel.stamps[rows[0]]) for rows in blocks if not _fits(channel, rows))


class AsRecorded:
    """`records` are a log's, in its order: inputs, truth, and what its reader refused or found."""

    def __init__(self, records: Iterable[Any], settings: Settings) -> None:
        self.settings = with_true_covariance(settings)
        self.inputs: list[Input] = []  # those that were taken, in order of stamp
        self.sent: Counter[str] = Counter()  # by topic
        self.stamps: dict[str, list[int]] = defaultdict(list)  # by topic, refused or not
        self.refusals: dict[tuple[str, str], list[Refusal]] = {}  # by topic and cause
        self.findings: dict[Finding, int] = {}  # and the last stamp that had settled by then
        self.estimates: list[Estimate] = []  # at each measurement
        self.rotation_statuses: list[tuple[int, Status]] = []  # at each orientation
        self.last_orientation: Epoch | None = None
        self._collector = Collector()
        self._taken: set[tuple[int, Values]] = set()  # of the stamps with several detections
        self.crowded: Counter[str] = Counter()  # such stamps, by topic
        self._is_on = {form.type: form.is_on(settings) for form in input_forms()}
        self._replay(records)
        if self.crowded:
            self._drop_false_detections()
        self.inputs.sort(key=attrgetter("stamp"))
        self.channels = self._collector.by_channel()

    def _replay(self, records: Iterable[Any]) -> None:
        navigator = Navigator(
            self.settings,
            on_settled_epoch=self._settled,
            on_refusal=self._refused,
            on_settled_warning=self._found,
        )
        topics, from_tf = TopicNames(self.settings), Host(navigator).keep_transforms()
        for record in records:
            if isinstance(record, Refusal):
                self.sent[record.topic] += 1
                self._refused(record)
            elif isinstance(record, Finding):
                self._found(record)
            elif not isinstance(record, TRUTHS):
                self._count(record, topics)
                if navigator.add(record) is None:
                    self._keep(record)
        navigator.finish()
        self.inputs += from_tf
        self.wiring = Host(navigator).wiring()
        for drawn in (item for item in from_tf if not isinstance(item, _TRANSFORMS)):
            self._count(drawn, topics)

    def _count(self, item: Input, topics: TopicNames) -> None:
        self.sent[topics.of(item)] += 1
        if not isinstance(item, (*_TRANSFORMS, SettingsChange, CameraInfo)):
            self.stamps[topics.of(item)].append(item.stamp)

    def _keep(self, item: Input) -> None:
        """Of the changes in flight only the mass, since the rest is what trials and `tune` vary."""
        if isinstance(item, SettingsChange):
            if mass := item.changes.get("chaser.mass"):
                self.inputs.append(item._replace(changes={"chaser.mass": mass}))
        elif not isinstance(item, _TRANSFORMS) and self._is_on.get(type(item), True):
            self.inputs.append(item)

    def _refused(self, refusal: Refusal) -> None:
        self.refusals.setdefault((refusal.topic, refusal.cause), []).append(refusal)

    def _found(self, finding: Finding) -> None:
        self.findings.setdefault(finding, self.span[1])

    def _settled(self, epoch: Epoch) -> None:
        self._collector.add(epoch)
        if ORIENTATION in epoch.results:
            self.last_orientation = epoch
            self.rotation_statuses.append((epoch.estimate.stamp, epoch.target().status))
        if not epoch.has_update:
            return
        self.estimates.append(epoch.estimate)
        if epoch.detections > 1:
            topics, values = zip(*epoch.taken_readings(), strict=True)
            self._taken |= {(epoch.estimate.stamp, value) for value in values}
            self.crowded[max(topics)] += 1

    def _drop_false_detections(self) -> None:
        """Trials and `tune` go by the detections that the filter has taken."""
        forms = {form.type: form for form in input_forms() if not form.is_of_the_rotation}
        stamps = {stamp for stamp, _ in self._taken}
        counts = Counter((type(i), i.stamp, getattr(i, "frame", "")) for i in self.inputs)

        def is_false(item: Any) -> bool:
            if type(item) not in forms or counts[type(item), item.stamp, item.frame] == 1:
                return False
            readings = forms[type(item)].check(item).values()
            return item.stamp in stamps and any(
                (item.stamp, v) not in self._taken for v, _ in readings
            )

        self.inputs = [item for item in self.inputs if not is_false(item)]

    @property
    def measurement_topics(self) -> list[str]:
        """Those that the log has."""
        sensors = (*self.settings["sensor_names"], UNNAMED)
        kinds = (*MEASUREMENTS, Keypoints)
        topics = (measurement_topic(self.settings, s, k) for s in sensors for k in kinds)
        return [topic for topic in dict.fromkeys(topics) if self.sent[topic]]

    @property
    def has_measurements(self) -> bool:
        return bool(self.measurement_topics)

    @property
    def orbit_topic(self) -> str:
        """The source of the target's orbit that the log has, or else should have."""
        sources = orbit_sources(self.settings)
        present = [source for source in sources if self.sent[source] or source == FILE]
        return next(iter(present), EPHEMERIS if EPHEMERIS in sources else sources[0])

    @property
    def span(self) -> tuple[int, int]:
        """The stamps of the first and the last measurement."""
        return (self.estimates[0].stamp, self.estimates[-1].stamp) if self.estimates else (0, 0)

    def seconds(self, stamp: int) -> float:
        """From the first measurement."""
        return (stamp - self.span[0]) / SECOND

    @property
    def has_faulty_attitude(self) -> bool:
        """As the filter itself has found."""
        return any(finding.cause in (STUCK, JUMPED) for finding in self.findings)

    @cached_property
    def losses(self) -> list[Loss]:
        spells = itertools.groupby(self.estimates, lambda estimate: estimate.status == Status.LOST)
        lost = [[estimate.stamp for estimate in spell] for is_lost, spell in spells if is_lost]
        has_prior = (
            self.settings["initial.position"] is not None or self.settings["initial.from_orbits"]
        )
        start_up = min(_START_UP, (self.span[1] - self.span[0]) // 3)  # a short run is not all that
        return [
            Loss(stamps[0], stamps[-1])
            for stamps in lost
            if has_prior or stamps[-1] > self.span[0] + start_up
        ]

    @cached_property
    def onset(self) -> int | None:
        """About when the readings first failed to fit; None if they never did."""
        channels = self.channels.values()
        stamps = [stamp for channel in channels for stamp in _misfits(channel, _BLOCK)]
        stamps += [stamp for finding, stamp in self.findings.items() if is_of_a_sensor(finding)]
        stamps += [loss.begin for loss in self.losses]
        # A slight misfit shows only in the whole.
        slight = (stamp for channel in channels for stamp in _misfits(channel, len(channel.nis)))
        return min(stamps or slight, default=None)

    @cached_property
    def streams(self) -> dict[Stream, list[int]]:
        """Where each stream is in `inputs`."""
        return find_streams(self.inputs, self.settings)

    @cached_property
    def readings(self) -> dict[Stream, Readings]:
        return {
            stream: screen(self.inputs, stream, indices, self.settings)
            for stream, indices in self.streams.items()
            if stream.quantity in MEASURED
        }

    @cached_property
    def all_readings(self) -> dict[Stream, Readings]:
        """With the orientations too."""
        return self.readings | {
            stream: screen(self.inputs, stream, indices, self.settings)
            for stream, indices in self.streams.items()
            if stream.quantity.value in OF_THE_ROTATION
        }

    @cached_property
    def shots(self) -> dict[str, list[Shot]]:
        """Each camera's images that have points enough for a pose."""
        return shots_of(self.inputs, self.settings)

    def without_readings(self, unwanted: Callable[[Readings], np.ndarray]) -> list[Any]:
        """The inputs, less the readings that are marked."""
        inputs: list[Any] = list(self.inputs)
        for stream, readings in self.all_readings.items():
            for index in readings.indices[unwanted(readings)]:
                inputs[index] = inputs[index] and without(inputs[index], stream.quantity)
        return [item for item in inputs if item]

    def topic_of(self, channel: Channel) -> str:
        """The one that brings most of its readings."""
        streams = [stream for stream in self.streams if stream.channel == channel]
        if not streams:
            return measurement_topic(self.settings, channel.sensor, Keypoints)
        return max(streams, key=lambda stream: len(self.streams[stream])).topic

    def describe(self) -> Iterator[str]:
        """How the innovations fared, in phrases."""
        if self.losses:
            times = "once" if len(self.losses) == 1 else f"{len(self.losses)} times"
            lost = np.mean([estimate.status == Status.LOST for estimate in self.estimates])
            first = self.seconds(self.losses[0].begin)
            yield f"lost {times}, from {first:.0f} s, for {lost:.0%} of the measurements"
        for name, channel in self.channels.items():
            passed = channel.nis[~channel.rejected]
            nis = f"{name} NIS {passed.mean():.2f}" if len(passed) else f"no {name} fused"
            yield f"{nis} ({channel.degrees} is right), {channel.rejected.mean():.1%} rejected"
        for stream, readings in self.readings.items():
            if readings.repeated.mean() > _WORTH_SAYING:
                yield f"{readings.repeated.mean():.0%} of {stream.channel}s repeat the one before"
        for (topic, cause), refusals in self.refusals.items():
            yield f"{len(refusals)} of {topic} left out as {cause}"
