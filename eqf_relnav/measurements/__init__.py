"""The kinds of measurement. Each is one file, and one entry in KINDS; channel.py says how."""

from collections.abc import Mapping
from typing import Any

from eqf_relnav.measurements.bearing import BearingChannel
from eqf_relnav.measurements.channel import Channel, InputForm
from eqf_relnav.measurements.orientation import OrientationChannel
from eqf_relnav.measurements.pixel import PixelChannel
from eqf_relnav.measurements.range import RangeChannel

KINDS: list[type[Channel]] = [BearingChannel, RangeChannel, OrientationChannel, PixelChannel]
OF_THE_ROTATION = {kind.kind for kind in KINDS if kind.INPUT.is_of_the_rotation}


def kinds_in_use(settings: Mapping[str, Any]) -> list[type[Channel]]:
    return [kind for kind in KINDS if kind.INPUT.is_on(settings)]


def input_forms() -> list[InputForm]:
    """In the order in which those with one stamp are fused."""
    return [kind.INPUT for kind in KINDS]
