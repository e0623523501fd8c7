"""A bag as stamped inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.topic_choice import choose_topics
from eqf_relnav.logs.bags.typestore import UNDECODABLE, decoder
from eqf_relnav.logs.messages import unstamped
from eqf_relnav.logs.topics import SOURCE_TYPES
from eqf_relnav.navigation.results import Refusal
from eqf_relnav.simulation.run import Record


class BagLog:
    """Iterate for the records, in the order recorded."""

    unit = "msg"

    def __init__(
        self,
        bag: Bag,
        namespace: str | None,
        remaps: Mapping[str, str],
        warn: Callable[[str], object],
    ) -> None:
        self.path, self.total, self._bag = bag.path, bag.declared, bag
        self.topics = choose_topics(bag, namespace, remaps)
        for ours, theirs in self.topics.items():
            if (
                not f"/{theirs}".endswith(f"/{ours}")
                and ours not in remaps
                and theirs not in remaps
            ):
                warn(f"taking {theirs} as {ours}, since it is the only {SOURCE_TYPES[ours]}")
        for ours in ("chaser/thrust", "chaser/attitude"):
            others = [t.name for t in bag.topics.values() if t.type == SOURCE_TYPES[ours]]
            if others and ours not in self.topics and ours not in remaps:
                warn(f"no {ours} is read; to use {others[0]}, give --remap {ours}:={others[0]}")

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
        wanted = {theirs: (ours, decoder(ours)) for ours, theirs in self.topics.items()}
        for (topic, decode), received, data in self._bag.messages(wanted):
            try:
                record = decode(data)
            except UNDECODABLE:
                yield Refusal(topic, "undecodable", f"the data is not a {SOURCE_TYPES[topic]}")
            else:
                yield record if record[0] else unstamped(topic, received) or record
