"""The kinds of measurement. Each is one file, and one entry in KINDS; channel.py says how."""

from eqf_relnav.measurements.bearing import BearingChannel
from eqf_relnav.measurements.channel import Channel, InputForm
from eqf_relnav.measurements.range import RangeChannel

KINDS: list[type[Channel]] = [BearingChannel, RangeChannel]


def input_forms() -> list[InputForm]:
    """In the order in which those with one stamp are fused."""
    return [kind.INPUT for kind in KINDS]
