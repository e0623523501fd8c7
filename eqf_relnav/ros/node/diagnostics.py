"""/diagnostics: one entry for the filter, and one for each input."""

from __future__ import annotations

import time
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import set_time
from eqf_relnav.navigation.clocked import ClockedNavigator
from eqf_relnav.navigation.results import Outcome, Status, Update
from eqf_relnav.ros.node.subscriptions import InputTopic

_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_RECENT = 100  # measurements in the mean NIS
_CLOCK_PATIENCE = 5.0  # s of wall time: at its end, a player waits out a 3 s DDS heartbeat
# The setting that says when each input is silent, and what the filter does then.
_SILENCE = {
    "range_bearing": ("status.coast_after", ""),
    "range": ("status.coast_after", ""),
    "chaser/thrust": ("thrust.timeout", "thrust.stale_policy"),
    "chaser/attitude": ("attitude.max_gap", ""),
    "target/ephemeris": ("ephemeris.timeout", "ephemeris.stale_policy"),
}
_NEEDED = ("range_bearing", "target/ephemeris")


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self.counts: Counter[str] = Counter({"timer_overruns": 0, "restarts": 0})
        self.state_file = "not in use"
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._nis: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_RECENT))
        self._outcomes: Counter[tuple[str, Outcome]] = Counter()
        self._started = self._last_time = time.monotonic()
        self._last_counts: dict[str, tuple[int, int]] = {}

    def note(self, update: Update) -> None:
        for kind, result in (("bearing", update.bearing), ("range", update.range)):
            self._outcomes[kind, result.outcome] += 1
            if result.outcome is Outcome.FUSED:
                self._nis[kind].append(result.nis)

    def clock_problem(self, clocked: ClockedNavigator) -> str:
        still = time.monotonic() - max(clocked.clock_changed, self._started)
        if still < _CLOCK_PATIENCE:
            return ""
        if clocked.now == 0:
            return "use_sim_time is set but no /clock has come, so only relnav/update is published"
        return "/clock stands still, so only relnav/update is published"

    def publish(
        self, clocked: ClockedNavigator, inputs: Sequence[InputTopic], status: Status
    ) -> None:
        wall, held = time.monotonic(), clocked.held_by_topic()
        elapsed, self._last_time = wall - self._last_time, wall
        entries = [
            self._input_entry(clocked, topic, elapsed, held[topic.topic]) for topic in inputs
        ]
        problems = [entry.message for entry in entries if entry.level != _OK]
        problems += filter(None, [self.clock_problem(clocked)])
        level = _OK if status is Status.TRACKING and not problems else _WARN
        values: dict[str, Any] = {"status": status.name.lower(), **self.counts}
        values |= {"refused": clocked.refusals.total(), "state_file": self.state_file}
        values |= {f"{kind}_nis": f"{sum(nis) / len(nis):.3g}" for kind, nis in self._nis.items()}
        values |= {
            f"{kind}_{outcome.name.lower()}": count
            for (kind, outcome), count in sorted(self._outcomes.items())
            if outcome is not Outcome.NOT_MEASURED
        }
        text = "; ".join([status.name.lower(), *problems])
        summary = self._entry("filter", _ERROR if status is Status.LOST else level, text, values)
        message = DiagnosticArray(status=[summary, *entries])
        set_time(message.header.stamp, clocked.now)
        self._publisher.publish(message)

    def _input_entry(
        self, clocked: ClockedNavigator, topic: InputTopic, elapsed: float, held: int
    ) -> DiagnosticStatus:
        settings, (timeout, policy) = clocked.navigator.settings, _SILENCE[topic.topic]
        refused = {cause: n for (name, cause), n in clocked.refusals.items() if name == topic.topic}
        faults = sum(count for cause, count in refused.items() if cause != "out_of_limits")
        received_before, faults_before = self._last_counts.get(topic.topic, (0, 0))
        self._last_counts[topic.topic] = (topic.received, faults)
        values: dict[str, Any] = {"received": topic.received, "held": held}
        values["rate"] = f"{(topic.received - received_before) / elapsed:.2f}"
        values |= {f"refused_{cause}": count for cause, count in sorted(refused.items())}

        level, text = _OK, "receiving"
        if topic.last_stamp is None:
            level, text = _WARN if topic.topic in _NEEDED else _OK, "nothing received"
        else:
            age = ((clocked.now or clocked.navigator.newest_stamp or 0) - topic.last_stamp) / SECOND
            values["age"] = f"{age:.3f}"
            if faults > faults_before:
                level, text = _WARN, f"refusing messages ({', '.join(sorted(refused))})"
            elif held:
                level, text = _WARN, "holding messages stamped ahead of the clock"
            elif age > settings[timeout]:
                level, text = _WARN, f"silent for {age:.0f} s"
                text += f" (stale policy: {settings[policy]})" if policy else ""
        return self._entry(topic.topic, level, f"{topic.name}: {text}", values)

    def _entry(self, name: str, level: bytes, text: str, values: Mapping[str, Any]) -> Any:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_name()}: {name}",
            hardware_id=self._node.get_fully_qualified_name(),
            message=text,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)
