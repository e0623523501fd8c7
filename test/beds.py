"""Runs of the simulated bed in examples/test_bed, and what a calibration should find."""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav import RangeBearing, Settings, Thrust
from eqf_relnav.analysis.calibration.runs import read_run
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog
from eqf_relnav.logs.csv.reader import CsvLog

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "test_bed"
sys.path.append(str(EXAMPLE))
from bed import CONTROL_PERIOD, Approach, Bed  # noqa: E402
from record import messages, record, write_bag  # noqa: E402

__all__ = ["Approach", "Bed", "messages", "record", "write_bag"]
NAV = EXAMPLE / "nav.yaml"
CAMERA = "sensors.camera."
BED = {"environment": "test_bed"}


def run_of(path, settings):
    with Bag(path, ignore) as bag:
        log = BagLog(bag, None, {}, ignore, settings)
        return read_run(path.name, list(log), settings, log.why_no_truth, log.truth_errors)


def known_parts(bed, stated):
    """By the names that `calibrate` prints. A rotation is the turn from the stated one."""

    def turn(name, true):
        return (Rotation.from_quat(stated[CAMERA + name]).inv() * true).as_rotvec()

    vectors = {
        "rotation": turn("rotation", bed.mount),
        "lever_arm": bed.lever_arm,
        "marker.position": bed.marker,
        "marker.rotation": turn("marker.rotation", bed.marker_rotation),
    }
    values = {f"{n}.{a}": x for n, v in vectors.items() for a, x in zip("xyz", v, strict=True)}
    values |= {"delay": bed.delay, "range.bias": bed.range_bias, "range.scale": bed.range_scale}
    return {CAMERA + name: x for name, x in values.items()} | {"thrust.scale": bed.thrust_scale}


def noise_sizes(bed):
    """Those of the errors that the bed has."""
    sizes = {
        f"{CAMERA}{kind}.{key}": size
        for kind in ("bearing", "range", "orientation")
        for key, size in zip(
            ("stddev", "wander_stddev", "wander_time", "bias_stddev"),
            getattr(bed, kind),
            strict=True,
        )
    }
    return sizes | {
        "process_noise_density": bed.acceleration.white * np.sqrt(CONTROL_PERIOD),
        "acceleration.stddev": bed.acceleration.wander,
        "acceleration.correlation_time": bed.acceleration.wander_time,
        "thrust.scale_stddev": bed.thrust_stddev,
    }


def stated_settings(changes=None):
    return Settings.load(NAV, changes or {})


def on_a_table(seconds, seed=0):
    """A steady push in the plane, with noise only in that plane. The inputs, and the truth."""
    rng, push = np.random.default_rng(seed), np.array([2e-4, -1e-4, 0.0])
    inputs, truth = [Thrust(SECOND, tuple(push))], {}
    for t in range(seconds):
        v, stamp = np.array([0.01, 0.004, 0.0]), (1 + t) * SECOND
        r = np.array([-3.0, 1.0, 0.0]) + v * t + 0.5 * push * t**2
        bearing = Rotation.from_rotvec([0.0, 0.0, 0.005 * rng.normal()]).apply(-r)
        distance = np.linalg.norm(r) * (1.0 + 0.003 * rng.normal())
        inputs += [Thrust(stamp + 1, tuple(push)), RangeBearing(stamp, tuple(bearing), distance)]
        truth[stamp] = np.r_[r, v + push * t]
    return inputs, truth


def docking_runs(cases):
    """With all that is told of that real test bed."""
    stated = Settings({**BED, "chaser.mass": 14.654, "target_body.estimate": True})
    return stated, [csv_run(path, stated) for path in sorted((cases / "docking").glob("*.csv"))]


def hand_eye_runs(cases):
    stated = Settings.load(cases / "hand_eye" / "nav.yaml")
    return stated, [run_of(cases / "hand_eye" / name, stated) for name in ("prime1", "prime2")]


def keypoints_run(cases):
    stated = Settings.load(cases / "keypoints" / "nav.yaml")
    return stated, csv_run(cases / "keypoints" / "starry_night.csv", stated)


def csv_run(path, settings):
    log = CsvLog(path, settings["frames.body"], ignore, settings)
    return read_run(path.stem, log, settings, log.why_no_truth)


def ignore(_):
    pass
