"""What is worth saying once about a set of settings."""

from __future__ import annotations

import math

from eqf_relnav.camera.points import has_points
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.orbit.disturbances import differential_drag, is_earth
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_test_bed


def calibration_notice(settings: Settings) -> str | None:
    """A caution, unless some systematic error is stated or the covariance is not a true one."""
    if not settings["calibration_notice"]:
        return None
    stated = [
        settings.of_sensor(s, kind.stddev.name) for s in settings.sensors for kind in SENSOR_ERRORS
    ]
    stated += [settings[entry.name] for entry in ATTITUDE_ERRORS]
    if any(stated) or settings["acceleration.stddev"] or settings["gains"] == "constant":
        return None
    return (
        "no systematic error is stated, so the covariance assumes perfect calibration; "
        "see docs/sensors.md to state your sensors' errors"
    )


def drag_notice(settings: Settings, radius: float) -> str | None:
    """A caution, if at this orbit's radius (m) drag would soon outgrow the process noise."""
    is_wanted = settings["calibration_notice"] and settings["gains"] != "constant"
    is_wanted = is_wanted and not is_test_bed(settings)
    if not is_wanted or settings["acceleration.stddev"] or not is_earth(settings["gravity.mu"]):
        return None
    drag, seconds = differential_drag(radius), math.sqrt(radius**3 / EARTH_MU)  # for one radian
    if drag * math.sqrt(seconds) <= settings["process_noise_density"]:
        return None
    return (
        f"at {(radius - EARTH_RADIUS) / 1e3:.0f} km the two spacecraft's drag will differ, and "
        f"none is stated; start from acceleration.stddev: {drag:.0e} and "
        "acceleration.correlation_time: 3000"
    )


def why_no_start(settings: Settings) -> str:
    """What a filter that has an orbit and measurements may still lack."""
    if has_points(settings):
        return "it needs an image with four points that fit a pose, or else a bearing and a range"
    if settings["initial.from_orbits"]:
        return "it needs a bearing and a range, or both orbits for initial.from_orbits"
    return "it needs a bearing and a range, or initial.position"
