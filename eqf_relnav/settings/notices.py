"""What is worth saying once about a set of settings."""

from __future__ import annotations

from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.settings.checked import Settings


def calibration_notice(settings: Settings) -> str | None:
    """A caution, unless some systematic error is stated or the covariance is not a true one."""
    if not settings["calibration_notice"]:
        return None
    stated = [
        settings.of_sensor(s, kind.stddev.name) for s in settings.sensors for kind in SENSOR_ERRORS
    ]
    if any(stated) or settings["acceleration.stddev"] or settings["gains"] == "constant":
        return None
    return (
        "no systematic error is stated, so the covariance assumes perfect calibration; "
        "see docs/sensors.md to state your sensors' errors"
    )


def why_no_start(settings: Settings) -> str:
    """What a filter that has an orbit and measurements may still lack."""
    if settings["initial.from_orbits"]:
        return "it needs a bearing and a range, or both orbits for initial.from_orbits"
    return "it needs a bearing and a range, or initial.position"
