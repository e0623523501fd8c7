"""Publish a bag with /clock, for where rosbag2 is missing."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any

from eqf_relnav.common.errors import InputError, unknown
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.topics import INPUT_TYPES, OUTPUT_TYPES
from eqf_relnav.ros.message_classes import DEEP_QUEUE, message_class
from eqf_relnav.ros.scenario.playback import PlaybackNode, Timed

_SKIPPED = ("/clock", "/rosout", "/parameter_events", *(f"/{topic}" for topic in OUTPUT_TYPES))


class PlayerNode(PlaybackNode):
    def __init__(self, bag: Bag, rate: float, wait: float, remaps: Mapping[str, str]) -> None:
        super().__init__("eqf_relnav_player")
        self._bag, self._deadline = bag, time.monotonic() + wait
        remaps = {"/" + old.strip("/"): new for old, new in remaps.items()}
        for name in remaps.keys() - {"/" + name.strip("/") for name in bag.topics}:
            raise InputError(f"{bag.path}: {unknown('topic', name, bag.topics)}")
        self._outlets: dict[str, tuple[Any, bytes]] = {}
        self._inputs = []
        for name, type_name, count in bag.topics.values():
            new_name = remaps.get("/" + name.strip("/"), name)
            if not count or not new_name:
                continue
            if f"/{new_name}".endswith(_SKIPPED):
                self.get_logger().info(f"not playing {name}: running nodes publish that themselves")
                continue
            try:
                publisher = self.create_publisher(message_class(type_name), new_name, DEEP_QUEUE)
            except (ImportError, AttributeError, ValueError):
                self.get_logger().warning(f"not playing {name}: {type_name} is not installed")
                continue
            # Humble's Range lacks the last field, and readers ignore spare bytes.
            self._outlets[name] = (publisher, bytes(4 * (type_name == INPUT_TYPES["range"])))
            if type_name in (INPUT_TYPES["range_bearing"], INPUT_TYPES["target/ephemeris"]):
                self._inputs.append(publisher)
        if not self._outlets:
            raise InputError(f"{bag.path}: nothing to play. It has {bag.listing()}")
        self.begin(rate, publish_clock=True)

    def is_ready(self) -> bool:
        if all(publisher.get_subscription_count() for publisher in self._inputs):
            return True
        if time.monotonic() < self._deadline:
            return False
        self.get_logger().warning("no filter has subscribed; playing anyway")
        return True

    def messages(self) -> Iterator[Timed]:
        for (publisher, padding), received, data in self._bag.messages(self._outlets):
            yield received, publisher, data + padding
