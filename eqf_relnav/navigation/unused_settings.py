"""Which of the settings that a user gave have had no effect, and why."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from eqf_relnav.camera.points import KEYPOINTS, MODEL_STDDEV, TAG_NAMES, has_points
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS, WANDER, WANDER_TIME
from eqf_relnav.error_models.blocks import KINDS as ERRORS
from eqf_relnav.measurements import KINDS
from eqf_relnav.measurements.pixel import PIXEL
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import ANGULAR_DISTURBANCE, DISTURBANCE, SENSOR_KEYS, is_test_bed
from eqf_relnav.target_body.declarations import ESTIMATE, TARGET_BODY

# For each sensor and kind that has come: whether any reading has left its noise to the settings.
Heard = Mapping[tuple[str, str], bool]

_OF_THE_ROTATION = {entry.name for entry in TARGET_BODY} - {ESTIMATE} | {
    entry.name for kind in KINDS if kind.INPUT.switch == ESTIMATE for entry in kind.settings()
}
_WHITE_NOISE = {entry.name for kind in KINDS for entry in kind.NOISE}
_NOT_OF_IMAGES = _WHITE_NOISE | {"range.bias", "range.scale"}
_ERROR_SIZES = {error.stddev.name for error in ERRORS} | {entry.name for entry in ATTITUDE_ERRORS}


def _top_level(name: str) -> str:
    """The setting that a sensor's own stands for."""
    return SENSOR_KEYS.get(name.split(".", 2)[-1], name) if name.startswith("sensors.") else name


def _switched_off(name: str, settings: Settings) -> str:
    general, has_constant_gains = _top_level(name), settings["gains"] == "constant"
    if general in _OF_THE_ROTATION and not settings[ESTIMATE]:
        return f"{ESTIMATE} is off"
    if general.startswith(("pixel.", "camera.", MODEL_STDDEV)) and not has_points(settings):
        return f"it needs {TAG_NAMES} or {KEYPOINTS}"
    if name.endswith(".camera_info") and settings[name.replace("_info", ".intrinsics")]:
        return "camera.intrinsics is used in its place"
    if general == ANGULAR_DISTURBANCE and not settings[ESTIMATE]:
        return f"{ESTIMATE} is off"
    if general == DISTURBANCE and has_constant_gains:
        return "constant gains have no backup filter"
    if general == "keep_out.horizon" and not settings["keep_out.radius"]:
        return "it needs keep_out.radius"
    if general.startswith("constant.") and not has_constant_gains:
        return "gains is not constant"
    if general in _ERROR_SIZES and has_constant_gains:
        return "constant gains estimate no errors"
    if general.startswith(("ephemeris.", "gravity.")) and is_test_bed(settings):
        return "a test bed has no orbit"
    if general == "publish_tf_from_body" and not settings["publish_tf"]:
        return "publish_tf is off"
    if general.startswith("target_body.dead_band") and settings["target_body.motion"] == "free":
        return "target_body.motion is free"
    if general.startswith("target_body.inertia") and settings["target_body.motion"] == "controlled":
        return "target_body.motion is controlled"
    sizes = [error.stddev.name for error in ERRORS if error.time and error.time.name == general]
    sizes += [WANDER.name] * (general == WANDER_TIME.name)
    owners = settings.sensors if general in SENSOR_KEYS.values() else ("",)
    if sizes and not any(settings.of_sensor(owner, size) for owner in owners for size in sizes):
        return f"it needs {' or '.join(sizes)}"
    return ""


def _never_applied(name: str, settings: Settings, heard: Heard) -> str:
    general, given = _top_level(name), set(settings)
    if general not in SENSOR_KEYS.values() or not heard:
        return ""
    group = general.partition(".")[0]
    kind = group if any(group == each.kind for each in KINDS) else None
    # A top-level setting holds for each sensor that has none of its own.
    own = {sensor: sensor_setting(sensor, general) for sensor in settings.sensors}
    users = [s for s in own if own[s] == name or (name == general and own[s] not in given)]
    # An image stands for the other kinds, but for their white noise and a range's known errors.
    of_images = (None, kind) if general not in _NOT_OF_IMAGES else (None,)
    channels = [
        (s, k)
        for s, k in heard
        if s in users and (kind in (None, k) or (k == PIXEL and kind in of_images))
    ]
    if not channels:
        instead = {own[s] for s, k in heard if kind in (None, k)} if name == general else set()
        if instead:
            return f"{' and '.join(sorted(instead))} is used in its place"
        return f"no {kind or 'measurement'} that it applies to has come"
    if general in _WHITE_NOISE and not any(heard[channel] for channel in channels):
        return f"each {kind} states its own noise, which wins"
    return ""


def unused_settings(
    settings: Settings, given: Iterable[str], heard: Heard, is_final: bool
) -> list[str]:
    """A sentence for each of the `given` names that has had no effect.

    Unless the flight is over, a sensor or a kind that has not come is taken to be on its way.
    """
    if not is_final:
        sensors = settings["sensor_names"] or settings.sensors
        heard = {**{(sensor, kind.kind): True for sensor in sensors for kind in KINDS}, **heard}
    reasons = {n: _switched_off(n, settings) or _never_applied(n, settings, heard) for n in given}
    return [f"{name} has had no effect: {why}" for name, why in reasons.items() if why]
