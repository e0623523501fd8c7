"""A whole calibration: each sensor, the forces, and the target's spin."""

from __future__ import annotations

from collections.abc import Sequence

from eqf_relnav.analysis.calibration.camera_fit import fit_camera
from eqf_relnav.analysis.calibration.force_fit import fit_forces
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.sensor_fit import SensorFit
from eqf_relnav.analysis.calibration.spin_fit import fit_spin
from eqf_relnav.analysis.calibration.values import Calibration
from eqf_relnav.common.errors import InputError
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import SENSOR_KEYS, is_test_bed
from eqf_relnav.target_body.declarations import ESTIMATE


def calibrate(runs: Sequence[Run], settings: Settings) -> tuple[Settings, Calibration]:
    """The settings with all that was fitted. Raises InputError."""
    calibration = Calibration()
    heard = {channel.sensor for run in runs for channel in run.readings}
    with_points = settings
    for sensor in settings.sensors:
        if any(run.shots.get(sensor) for run in runs):
            with_points = fit_camera(runs, sensor, with_points, calibration)
        elif sensor in heard:
            SensorFit(runs, sensor, settings).add_to(calibration)
        elif sensor:
            calibration.notes.append(f"The sensor '{sensor}' has no readings, and stays as stated.")
    fit_forces(runs, settings, calibration)
    if settings[ESTIMATE] and not any(len(run.rotation.stamps) for run in runs):
        calibration.notes.append("The truth has no orientation, so the markers stay as stated.")
    elif settings[ESTIMATE] and is_test_bed(settings):
        calibration.add_noise(fit_spin(runs, settings), settings)

    # A named sensor would otherwise follow what was fitted for the unnamed one.
    shared = (calibration.changes.keys() & SENSOR_KEYS.values()) - {"sensor.frame"}
    own = (
        sensor_setting(sensor, name)
        for sensor in settings["sensor_names"]
        for name in sorted(shared)
    )
    try:
        return settings.replace({n: settings[n] for n in own} | calibration.changes), calibration
    except InputError as error:
        raise InputError(
            f"the fit gives what cannot be true: {error}. Check the units and signs of the truth "
            "and the inputs, or run 'eqf-relnav diagnose'"
        ) from None
