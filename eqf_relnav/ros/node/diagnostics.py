"""/diagnostics: one entry for the filter, one for each input, and one for each channel."""

from __future__ import annotations

import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from eqf_relnav.clocks.clocked import ClockedNavigator
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import set_time
from eqf_relnav.navigation.inputs.frames import output_frames
from eqf_relnav.navigation.inputs.orbits import orbit_sources
from eqf_relnav.navigation.position.attitude_health import ATTITUDE_FAULTS
from eqf_relnav.navigation.results import Finding, Health, Outcome, Status
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.ros.filter_frames import TARGET_TF_FRAMES, TF_BODY, TF_FRAME, TF_PARENT
from eqf_relnav.ros.node.arrivals import Arrivals
from eqf_relnav.ros.node.load import Load
from eqf_relnav.ros.node.missing_inputs import Missing
from eqf_relnav.ros.node.subscriptions import InputTopic
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.wiring import ATTITUDE, ORBITS

_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_RECENT = 100  # measurements in the mean NIS
# The setting that gives each input's shortest silence, and what the filter does then.
_SILENCE = {
    "chaser/force": ("thrust.timeout", "thrust.stale_policy"),
    "chaser/thrust": ("thrust.timeout", "thrust.stale_policy"),
    "chaser/attitude": ("attitude.max_gap", ""),
    "target/ephemeris": ("ephemeris.timeout", "ephemeris.stale_policy"),
    "target/orbit": ("ephemeris.timeout", "ephemeris.stale_policy"),
    "chaser/orbit": ("ephemeris.timeout", "ephemeris.stale_policy"),
}
_MEASUREMENT_SILENCE = ("status.coast_after", "")
_FAULTS = {
    "overstated": _WARN,
    "rejected": _WARN,
    "scattered": _WARN,
    "stuck": _ERROR,
    "set_aside": _ERROR,
}


def _mean(values: deque[float]) -> str:
    return f"{sum(values) / len(values):.3g}"


class Diagnostics:
    def __init__(self, node: Node, settings: Settings, load: Load) -> None:
        self.counts: Counter[str] = Counter({"timer_overruns": 0, "restarts": 0})
        self.arrivals: dict[str, Arrivals] = defaultdict(Arrivals)  # by topic
        self.state_file = "not in use"
        self.target_status: Status | None = None  # where its rotation is estimated
        self.tf_frame: str = settings["frames.chaser"] if settings["publish_tf"] else ""
        of_target = output_frames(settings)[1:] * settings["publish_tf"]
        self._other_frames = dict(zip(TARGET_TF_FRAMES, of_target, strict=False))
        self._other_frames[TF_PARENT] = settings["frames.orbital"]
        if settings["publish_tf_from_body"]:
            self._other_frames[TF_BODY] = settings["frames.body"]
        self._node, self._load = node, load
        self._orbit_sources = orbit_sources(settings)
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._nis: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT))
        self._sensor_nis: dict[tuple[str, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_RECENT)
        )
        self._outcomes: Counter[tuple[str, Outcome]] = Counter()
        self._last_time = time.monotonic()
        self._last_counts: dict[str, tuple[int, int]] = {}

    def note(self, epoch: Epoch) -> None:
        for kind, (outcome, innovation) in epoch.results.items():
            self._outcomes[kind, outcome] += 1
            if innovation and outcome is Outcome.FUSED:
                self._nis[kind].append(innovation.nis)
                self._sensor_nis[epoch.sensor, kind].append(innovation.nis)

    def publish(
        self,
        clocked: ClockedNavigator,
        inputs: Sequence[InputTopic],
        status: Status,
        health: Health,
        missing: Sequence[Missing],
        node_problems: Sequence[str],
    ) -> None:
        wall, held = time.monotonic(), clocked.held_by_topic()
        elapsed, self._last_time = wall - self._last_time, wall
        findings = [*clocked.stamp_watch.findings, *health.findings]
        entries = [
            self._input_entry(clocked, topic, elapsed, held[topic.topic], findings, health)
            for topic in inputs
        ]
        problems = [entry.message for entry in entries if entry.level != _OK]
        problems += [item.text for item in missing]
        for item in missing:
            for topic in item.topics[:1]:  # the likeliest, where any of several would do
                entry = entries[inputs.index(topic)]
                entry.level, entry.message = _WARN, f"{entry.message}; {item.text}"
        topics = [topic.topic for topic in inputs]
        problems += [str(finding) for finding in findings if finding.topic not in topics]
        problems += node_problems
        if self.target_status not in (None, Status.TRACKING):
            problems.append(f"the target's rotation is {self._target_in_words}")
        level = _OK if status is Status.TRACKING and not problems else _WARN
        values: dict[str, Any] = {"status": status.name.lower(), **self.counts}
        values |= {
            "output_rate": f"{self._load.tick_rate:.3g}",
            "backlog": f"{self._load.backlog:.2f}",
        }
        values |= {"losses": health.losses, "on_probation": str(health.on_probation).lower()}
        values |= {"refused": clocked.refusals.total(), "state_file": self.state_file}
        values |= {"orbit_source": health.orbit_source or "none", TF_FRAME: self.tf_frame}
        values |= {} if self.target_status is None else {"target_status": self._target_in_words}
        values |= self._other_frames
        values |= {f"{kind}_nis": _mean(nis) for kind, nis in self._nis.items()}
        values |= {
            f"{kind}_{outcome.name.lower()}": count
            for (kind, outcome), count in sorted(self._outcomes.items())
        }
        text = "; ".join([status.name.lower(), *problems])
        summary = self._entry("filter", _ERROR if status is Status.LOST else level, text, values)
        message = DiagnosticArray(status=[summary, *entries, *self._sensor_entries(health)])
        set_time(message.header.stamp, clocked.now)
        self._publisher.publish(message)

    @property
    def _target_in_words(self) -> str:
        return (self.target_status or Status.WAITING).name.lower()

    def _sensor_entries(self, health: Health) -> Iterator[DiagnosticStatus]:
        """Silence is no fault here, since one sensor hands over to another."""
        for sensor, kind, state, period in health.channels:
            values = {"state": state, "period": f"{period:.3g}"}
            if nis := self._sensor_nis[sensor, kind]:
                values["nis"] = _mean(nis)
            name = f"{sensor or 'sensor'} {kind}"
            yield self._entry(name, _FAULTS.get(state, _OK), f"{name}: {state}", values)

    def _input_entry(
        self,
        clocked: ClockedNavigator,
        topic: InputTopic,
        elapsed: float,
        held: int,
        findings: Sequence[Finding],
        health: Health,
    ) -> DiagnosticStatus:
        settings = clocked.navigator.settings
        timeout, policy = _SILENCE.get(topic.topic, _MEASUREMENT_SILENCE)
        refused = {cause: n for (name, cause), n in clocked.refusals.items() if name == topic.topic}
        faults = sum(count for cause, count in refused.items() if cause != "out_of_limits")
        received_before, faults_before = self._last_counts.get(topic.topic, (0, 0))
        self._last_counts[topic.topic] = (topic.received, faults)
        values: dict[str, Any] = {"received": topic.received, "held": held}
        values |= {"topic": topic.name, "type": topic.connection.type}
        values["rate"] = f"{(topic.received - received_before) / elapsed:.2f}"
        values |= {f"refused_{cause}": count for cause, count in sorted(refused.items())}

        if topic.last_stamp is not None:
            values["age"] = f"{(clocked.present - topic.last_stamp) / SECOND:.3f}"

        arrivals = self.arrivals[topic.topic]
        own = [finding for finding in findings if finding.topic == topic.topic]
        if topic.topic == ATTITUDE and topic.received:
            values["state"] = next((f.cause for f in own if f.cause in ATTITUDE_FAULTS), "ok")
        problems = [finding.detail for finding in own if finding.cause != "late"]
        if faults > faults_before:
            problems.append(f"refusing messages ({', '.join(sorted(refused))})")
        elif held:
            problems.append("holding messages stamped ahead of the clock")
        elif topic.last_stamp is None or self._is_outranked(topic.topic, health.orbit_source):
            pass  # a transform, or an orbit that is not in use, has no time to keep
        elif self._load.is_behind:
            pass  # it is the node that keeps them waiting
        elif silence := arrivals.silence(clocked.present, settings[timeout]):
            stale = f" (stale policy: {settings[policy]})" if policy else ""
            problems.append(f"silent for {silence:.0f} s{stale}")
        elif arrivals.latency > settings[timeout] and not problems:
            problems.append(f"late by {arrivals.latency:.0f} s")
        text = "; ".join(problems) or ("receiving" if topic.received else "nothing received")
        return self._entry(topic.topic, _WARN if problems else _OK, f"{topic.name}: {text}", values)

    def _is_outranked(self, topic: str, in_use: str) -> bool:
        """Whether it is an orbit that would not be used even if it were fresh."""
        if topic not in ORBITS or not in_use:
            return False
        return topic not in self._orbit_sources[: self._orbit_sources.index(in_use) + 1]

    def _entry(self, name: str, level: bytes, text: str, values: Mapping[str, Any]) -> Any:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().removeprefix('/')}: {name}",
            hardware_id=self._node.get_fully_qualified_name(),
            message=text,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)
