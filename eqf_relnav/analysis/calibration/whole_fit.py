"""A whole calibration: each sensor, the forces, the target's spin, and then the filter itself."""

from __future__ import annotations

from collections.abc import Sequence

from eqf_relnav.analysis.calibration.camera_fit import fit_camera
from eqf_relnav.analysis.calibration.filter_fit import corrections
from eqf_relnav.analysis.calibration.force_fit import fit_forces
from eqf_relnav.analysis.calibration.remedies import remedies
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.sensor_fit import SensorFit
from eqf_relnav.analysis.calibration.sensor_model import PLACEMENT
from eqf_relnav.analysis.calibration.spin_fit import fit_spin
from eqf_relnav.analysis.calibration.values import Calibration
from eqf_relnav.common.errors import InputError
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import SENSOR_KEYS, is_test_bed
from eqf_relnav.target_body.declarations import ESTIMATE


def calibrate(runs: Sequence[Run], settings: Settings) -> tuple[Settings, Calibration]:
    """The settings with all that was fitted. Raises InputError."""
    calibration = Calibration()
    runs = _fit_sensors(runs, settings, calibration)
    fit_forces(runs, settings, calibration)
    if settings[ESTIMATE] and not any(len(run.rotation.stamps) for run in runs):
        calibration.notes.append("The truth has no orientation, so the markers stay as stated.")
    elif settings[ESTIMATE] and is_test_bed(settings):
        fit_spin(runs, settings, calibration)
    fitted = _applied(calibration, settings)
    has_attitude = any(len(run.attitude.stamps) for run in runs)
    to_try = list(remedies(calibration, fitted, has_attitude))
    calibration.add_corrections(corrections(runs, fitted, to_try), settings)
    return _applied(calibration, settings), calibration


def _fit_sensors(runs: Sequence[Run], settings: Settings, calibration: Calibration) -> list[Run]:
    """The first also places a fixed target. Returns the runs with that."""
    heard = {channel.sensor for run in runs for channel in run.readings}
    placed, is_first = list(runs), True
    for sensor in settings.sensors:
        if any(run.shots.get(sensor) for run in runs):
            fit, settings = fit_camera(placed, sensor, settings, calibration, is_first)
        elif sensor in heard:
            fit = SensorFit(placed, sensor, settings, () if is_first else PLACEMENT)
            fit.add_to(calibration)
        else:
            note = f"The sensor '{sensor}' has no readings, and stays as stated."
            calibration.notes += [note] * bool(sensor)
            continue
        placed, is_first = fit.with_target_placed(placed), False
    return placed


def _applied(calibration: Calibration, settings: Settings) -> Settings:
    # A named sensor would otherwise follow what was fitted for the unnamed one.
    shared = (calibration.changes.keys() & SENSOR_KEYS.values()) - {"sensor.frame"}
    own = (
        sensor_setting(sensor, name)
        for sensor in settings["sensor_names"]
        for name in sorted(shared)
    )
    try:
        return settings.replace({n: settings[n] for n in own} | calibration.changes)
    except InputError as error:
        raise InputError(
            f"the fit gives what cannot be true: {error}. Check the units and signs of the truth "
            "and the inputs, or run 'eqf-relnav diagnose'"
        ) from None
