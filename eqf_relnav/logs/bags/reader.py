"""A bag as stamped inputs."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from eqf_relnav.clocks.source import STAMP_OFFSET
from eqf_relnav.clocks.stamp_watch import StampWatch
from eqf_relnav.clocks.time_scales import describe_offset, time_scale
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.clock import BagClock
from eqf_relnav.logs.bags.motion_capture import MotionCapture
from eqf_relnav.logs.bags.recorded_poses import pose_topics
from eqf_relnav.logs.bags.recorded_settings import RecordedSettings
from eqf_relnav.logs.bags.topic_choice import choose_topics, measurement_names, remarks_on
from eqf_relnav.logs.bags.typestore import UNDECODABLE, Decoded, records_decoder
from eqf_relnav.logs.fixed_target import Place, place_of_target
from eqf_relnav.logs.messages import unstamped
from eqf_relnav.logs.topics import TRUTH_TOPICS
from eqf_relnav.logs.truth_errors import EXACT
from eqf_relnav.navigation.inputs import SettingsChange
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import CAMERA_INFO_TYPE, TF_TYPE
from eqf_relnav.simulation.run import TRUTHS, Record
from eqf_relnav.target_body.declarations import ESTIMATE

ALL_INPUTS = "all inputs"
_LEAD = 2 * SECOND  # of the truth, so that it is there on both sides of each estimate
_PREVIEW = 5000  # messages that are looked at first, for the clocks that they are on


class BagLog:
    """Iterate for the records, in the order recorded.

    `findings` has what was wrong with the stamps, or assumed of a message.
    `recorded` is given where those are the bag's own, so that its changes to them are followed.
    `on_clock_fault` may be set to `Host.note_clock_fault`.
    """

    unit = "msg"

    def __init__(
        self,
        bag: Bag,
        namespace: str | None,
        remaps: Mapping[str, str],
        warn: Callable[[str], object],
        settings: Settings | None = None,
        recorded: RecordedSettings | None = None,
    ) -> None:
        self.findings: list[Finding] = []
        self.on_clock_fault: Callable[[float], object] | None = None
        self._settings, self._warn = settings or Settings(), warn
        self.path, self.total, self._bag = bag.path, bag.declared, bag
        self._changes = recorded.changes if recorded else []
        namespace = recorded.namespace if recorded else namespace
        self.topics = choose_topics(bag, namespace, remaps, self._settings, by_type=not recorded)
        for remark in remarks_on(bag, self.topics, remaps, self._settings):
            warn(remark)
        self._truth: MotionCapture | None = None
        self.why_no_truth = self._look_for_motion_capture()
        self.truth_errors = self._truth.errors if self._truth else EXACT
        if self._truth and self.truth_errors.is_placed:
            self._truth.place(self._place_of_target(self._truth, namespace, remaps, recorded))
        measured_on = measurement_names(self._settings)
        self.measurements = sum(
            bag.topics[theirs].messages
            for ours, theirs in self.topics.items()
            if ours in measured_on
        )

    def _look_for_motion_capture(self) -> str:
        """Returns what to tell someone who needs the truth, should the bag yield none."""
        if not self._settings["truth.chaser"]:
            topics = ", ".join(t for t in pose_topics(self._bag) if t not in self.topics.values())
            return (
                "set truth.chaser and truth.target to the topics, or the frames on TF, that motion "
                "capture publishes" + f"; it has poses on {topics}" * bool(topics)
            )
        try:
            self._truth = MotionCapture(self._bag, self._settings, self._warn_of_bag)
        except InputError as error:
            self._warn_of_bag(f"its motion capture is not used. {error}")
            return str(error)
        self.topics = {ours: t for ours, t in self.topics.items() if ours not in TRUTH_TOPICS}
        return "its two bodies are never tracked at the same time; is one on another clock?"

    def _place_of_target(
        self,
        capture: MotionCapture,
        namespace: str | None,
        remaps: Mapping[str, str],
        recorded: RecordedSettings | None,
    ) -> Place:
        """From a first pass of the filter, which is silent, since the second says all again."""
        settings = self._settings.replace({"truth.chaser": "", "truth.target": ""})
        epochs: list[Epoch] = []
        navigator = Navigator(settings, on_settled_epoch=epochs.append)
        with Bag(self.path, _ignore) as bag:
            for record in BagLog(bag, namespace, remaps, _ignore, settings, recorded):
                if not isinstance(record, (Refusal, *TRUTHS)):
                    navigator.add(record)
        navigator.finish()
        return place_of_target(capture.positions, epochs, settings[ESTIMATE])

    def _warn_of_bag(self, text: str) -> None:
        self._warn(f"{self.path}: {text}")

    @property
    def done(self) -> int:
        return self._bag.read

    @property
    def place(self) -> str:
        """Where the latest record came from."""
        return f"message {self._bag.read}"

    def summary(self) -> dict[str, object]:
        counts = {"messages_read": self._bag.read, "messages_declared": self._bag.declared}
        return {"topics": self.topics, **counts}

    def __iter__(self) -> Iterator[Record | Refusal]:
        return self._with_truth(self._truth) if self._truth else self._recorded()

    def _with_truth(self, capture: MotionCapture) -> Iterator[Record | Refusal]:
        truths, is_among_inputs = capture.records(), False
        truth = next(truths, None)
        for record in self._recorded():
            while truth and not isinstance(record, Refusal) and truth.stamp < record.stamp + _LEAD:
                is_among_inputs |= truth.stamp >= record.stamp
                yield truth
                truth = next(truths, None)
            yield record
        yield from filter(None, itertools.chain([truth], truths))
        if not is_among_inputs:
            self._warn_of_bag(
                "its motion capture and its inputs share no time; is it on another clock?"
            )

    def _recorded(self) -> Iterator[Record | Refusal]:
        wanted: dict[str, list[tuple[str, Callable[[bytes], Decoded]]]] = {}
        for ours, theirs in self.topics.items():  # one Odometry may be two inputs
            decode = records_decoder(ours, self._settings, self._found)
            wanted.setdefault(theirs, []).append((ours, decode))
        may_be_old = TF_TYPE, CAMERA_INFO_TYPE
        stamped = [t for t in self.topics.values() if self._bag.topics[t].type not in may_be_old]
        clock = BagClock(self._bag, stamped, _PREVIEW, doubts_stamps=True)
        watch = StampWatch(self._settings, self._found_in_stamps)
        if clock.offset and (cause := time_scale(clock.offset)):
            detail = (
                f"their stamps are a steady {describe_offset(clock.offset)} the receive times. "
                f"Likely cause: {cause}. The status is lost, as it is in a node, unless "
                "lost.on_clock_faults is off"
            )
            self._found(Finding(ALL_INPUTS, STAMP_OFFSET, detail))
        if clock.has_odd_topics:  # know them now, before one of them sets the filter's time
            for name, received, data in itertools.islice(self._bag.preview(stamped), _PREVIEW):
                for topic, decode in wanted[name]:
                    for record in self._decoded(topic, decode, data):
                        _checked(topic, record, clock.time_at(received), watch)
            watch.rewind()
        watch.on_fault = self.on_clock_fault
        changes = deque(self._changes)
        for decoders, received, data in self._bag.messages(wanted):
            now = clock.time_at(received)
            while changes and changes[0].received <= received:
                then, stamp, values = changes.popleft()
                yield SettingsChange(clock.time_at(then) if stamp is None else stamp, values)
            for topic, decode in decoders:
                for record in self._decoded(topic, decode, data):
                    yield _checked(topic, record, now, watch)

    def _decoded(self, topic: str, decode: Callable[[bytes], Decoded], data: bytes) -> Decoded:
        try:
            return decode(data)
        except UNDECODABLE:
            type_name = self._bag.topics[self.topics[topic]].type
            return [Refusal(topic, "undecodable", f"the data is not a {type_name}")]

    def _found_in_stamps(self, finding: Finding) -> None:
        is_told = any(told.topic == ALL_INPUTS for told in self.findings)
        if not (is_told and finding.cause == STAMP_OFFSET):
            self._found(finding)

    def _found(self, finding: Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)
            self._warn_of_bag(str(finding))


def _checked(topic: str, record: Any, now: int, watch: StampWatch) -> Record | Refusal:
    if type(record) is Refusal or not watch.watches(record):
        return record
    if not record.stamp and (refusal := unstamped(topic, now)):
        return refusal
    return record if topic in TRUTH_TOPICS else watch.check(record, now) or record


def _ignore(_: str) -> None:
    pass
