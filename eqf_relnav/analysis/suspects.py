"""Put what was found into plain words: the cause, the evidence and the fix."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.images import PixelNoise
from eqf_relnav.analysis.mixups import Fitted
from eqf_relnav.analysis.screening import Readings
from eqf_relnav.analysis.streams import MEASURED, Channel, Quantity, Stream
from eqf_relnav.analysis.trials import ALWAYS, Trial
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.position.assessment import STATE_TOPIC
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.settings.checked import sensor_setting
from eqf_relnav.settings.notices import why_no_start

_OTHER_CLOCK = 3600.0  # s
_SOON = 180 * SECOND
_STUCK_RUN = 10  # equal readings in a row
_NOISY_RUN, _NOISY_RATIO = 100, 1.7  # readings, and their scatter over the stated noise
_DISAGREEMENT = 3.0  # one sensor's mean NIS over another's
_SLIGHT = {Fitted.THRUST_SCALE: (0.8, 1.25), Fitted.TIME_OFFSET: (-0.5, 0.5)}  # a calibration

# By the cause of a refusal.
_FIXES = {
    "no_ephemeris": "Publish the target's orbit, on the clock of the measurements. On a test bed, "
    "set environment to test_bed.",
    "no_attitude": "Publish attitude throughout, or raise attitude.max_gap.",
    "unknown_frame": "Use a frame_id that the settings name, or rename it there.",
    "too_old": "Stamp all topics from one clock; if it is really that late, raise history.",
    "future": "Stamp all topics from one clock.",
    "other_clock": "Stamp all topics from one clock.",
    "stamp_offset": "Stamp all topics from one clock.",
    "no_mount": "Join the sensor's frame to frames.body on TF, or state its mount in the settings.",
    "assumed_mount": "Publish the mount on /tf_static, or state it in the settings.",
    "unused_mount": "Give the measurements the frame_id of that mount, or take the mount out.",
    "assumed_origin": "Check which way the positions point.",
    "frame_clash": "Give each sensor's messages the frame_id of that sensor.",
    "unused_thrust": "Give the filter what it lacks, since the estimate is poorer without it.",
    "stuck": "Publish each attitude once, and none while there is no solution.",
    "jumped": "Have the driver drop attitudes that it cannot vouch for.",
    "ambiguous": "Publish only the detection that is the target.",
    "marker_misfit": "Correct the marker's settings, or the axes of the orientations.",
    "disturbed": "Nothing, if such a motion is to be expected.",
    "no_intrinsics": "Record the CameraInfo too, or state the intrinsics in the settings.",
    "unknown_id": "List it in the settings, or have the detector leave it out.",
    "no_mass": "Set chaser.mass.",
    "zero_stamp": "Fill in header.stamp.",
    "duplicate": "Give each message the stamp of its own time.",
    "out_of_limits": "Check min_range and max_range, and that the target is within them.",
}
_GENERAL_FIX = "Correct what is published, or the setting that it contradicts."


@dataclasses.dataclass(frozen=True)
class Suspect:
    """`begin` and `end` are seconds from the first measurement, where it was not so throughout."""

    topic: str
    cause: str  # one word
    finding: str
    evidence: str
    fix: str
    is_wiring: bool = True  # no noise setting can make up for it
    sensor: str = ""
    size: float | None = None
    begin: float | None = None
    end: float | None = None
    tied_with_best: bool = False  # the log cannot tell the two apart


def of_refusals(log: AsRecorded, refusals: list[Refusal]) -> Suspect:
    topic, cause, detail = refusals[0]
    finding = f"{len(refusals)} inputs of {topic} were left out as {cause}."
    fix = _FIXES.get(cause, _GENERAL_FIX)
    blamed = {"no_ephemeris": log.orbit_topic, "no_attitude": "chaser/attitude"}
    return Suspect(blamed.get(cause, topic), cause, finding, f"The first: {detail}.", fix)


def of_finding(finding: Finding) -> Suspect:
    topic, cause, detail = finding
    evidence = "Found by the checks that the node also makes."
    return Suspect(topic, cause, f"{detail}.", evidence, _FIXES.get(cause, _GENERAL_FIX))


def of_overstated_noise(finding: Finding) -> Suspect:
    fix = "State the noise as it is, or run `eqf-relnav tune`."
    return dataclasses.replace(
        of_finding(finding), cause="noise_overstated", fix=fix, is_wiring=False
    )


def odd_clocks(log: AsRecorded) -> Iterator[Suspect]:
    """Topics whose stamps are far from most others'. This needs no receive times."""
    spans = {
        topic: np.percentile(np.array(stamps, dtype=float), (10, 90)) / SECOND
        for topic, stamps in log.stamps.items()
    }

    def apart(one: str, other: str) -> float:
        return max(spans[one][0] - spans[other][1], spans[other][0] - spans[one][1])

    def company(topic: str) -> tuple[int, bool]:
        others = sum(apart(topic, other) < _OTHER_CLOCK for other in spans)
        return others, topic in log.measurement_topics

    usual = max(spans, key=company, default="")
    for topic in spans:
        # The target's orbit is carried on, so it may well be old.
        limit = log.settings["max_gap"] if topic.startswith("target/") else _OTHER_CLOCK
        if apart(topic, usual) > limit:
            evidence = f"Its stamps are {apart(topic, usual):.0f} s from those of {usual}."
            finding = "It is on another clock than the other topics."
            yield Suspect(topic, "other_clock", finding, evidence, _FIXES["other_clock"])


def of_trial(log: AsRecorded, trial: Trial, tied_with_best: bool) -> Suspect:
    assert trial.hypothesis is not None
    mix_up, streams, spell, size = trial.hypothesis
    sensor = streams[0].sensor if len(streams) == 1 else ""
    prefix = sensor_setting(sensor, "sensor.")
    words = {"size": size, "sensor": prefix, "prefix": prefix if sensor else ""}
    words["frame"] = " and ".join(repr(stream.frame) for stream in streams)
    nis = ", ".join(
        f"{name} NIS {channel.nis.mean():.2f}" for name, channel in trial.channels.items()
    )
    verdict = "fits" if trial.fits else "fits better, though not well"
    allowing = ", and wander and drag allowed for" if trial.allowances else ""
    action = "undone" if mix_up.is_wiring else "allowed for"
    is_fitted = isinstance(mix_up.sizes, Fitted)
    low, high = _SLIGHT[mix_up.sizes] if isinstance(mix_up.sizes, Fitted) else (0.0, 0.0)
    return Suspect(
        streams[0].topic,
        mix_up.name,
        mix_up.finding.format(**words),
        f"With this {action}{allowing}, the stretch that was tried {verdict}: {nis}.",
        mix_up.fix.format(**words),
        mix_up.is_wiring and not low < size < high,
        sensor,
        size if is_fitted else None,
        None if spell.begin == ALWAYS.begin else log.seconds(spell.begin),
        None if spell.end == ALWAYS.end else log.seconds(spell.end),
        tied_with_best,
    )


def _longest_run(flags: np.ndarray) -> range:
    runs = itertools.groupby(range(len(flags)), flags.__getitem__)
    rows = max((list(rows) for is_set, rows in runs if is_set), key=len, default=[])
    return range(rows[0], rows[-1] + 1) if rows else range(0)


def _during(log: AsRecorded, readings: Readings, rows: range) -> dict[str, Any]:
    begin, end = (log.seconds(int(readings.stamps[row])) for row in (rows[0], rows[-1]))
    return {
        "begin": begin if rows.start > 1 else None,
        "end": end if rows.stop < len(readings.stamps) else None,
    }


def stuck(log: AsRecorded) -> Iterator[Suspect]:
    for stream, readings in log.readings.items():
        rows = _longest_run(readings.repeated)
        if len(rows) >= _STUCK_RUN:
            yield Suspect(
                stream.topic,
                "stuck",
                f"The {stream.quantity.value} repeats one value: the sensor is stuck, an old "
                "reading is sent again, or it is rounded more coarsely than it is noisy.",
                f"{readings.repeated.mean():.0%} of the readings equal the one before, "
                f"up to {len(rows)} in a row.",
                "Publish each reading once and unrounded, and nothing when there is none.",
                sensor=stream.sensor,
                **_during(log, readings, rows),
            )


def _misfit(log: AsRecorded, name: Channel) -> float:
    """The channel's mean NIS, capped so that a few wild readings do not decide it."""
    return float(np.minimum(log.channels[name].nis, 20.0).mean())


def _ranges_disagree(log: AsRecorded) -> bool:
    misfits = [_misfit(log, name) for name in log.channels if name.quantity is Quantity.RANGE]
    return bool(misfits) and max(misfits) > _DISAGREEMENT * min(misfits)


def stuck_attitude(log: AsRecorded, onset: int) -> Iterator[Suspect]:
    """One that began to repeat shortly before the trouble. A simulated body may just be still."""
    if _ranges_disagree(log):  # an attitude turns all sensors alike
        return
    for stream, indices in log.streams.items():
        if stream.quantity is Quantity.ATTITUDE:
            items: list[Any] = [log.inputs[index] for index in indices]
            values = np.array([item.quaternion for item in items])
            rows = _longest_run((values[1:] == values[:-1]).all(axis=1))
            begin = items[rows.start].stamp
            if len(rows) >= _STUCK_RUN and begin <= onset + _SOON <= begin + 2 * _SOON:
                yield Suspect(
                    stream.topic,
                    "stuck",
                    "The attitude keeps one value, while the body may have been turning.",
                    f"{len(rows)} in a row equal the one before, and the misfit begins with them.",
                    _FIXES["stuck"],
                    begin=log.seconds(begin) if rows.start else None,
                )


def several_detections(log: AsRecorded) -> Iterator[Suspect]:
    for topic, count in log.crowded.most_common():
        evidence = f"At {count} stamps, the one that fitted the track was taken."
        finding = "There are several detections at one stamp."
        yield Suspect(topic, "several_detections", finding, evidence, _FIXES["ambiguous"], False)


def _where_noise_is_set(stream: Stream, readings: Readings) -> str:
    if readings.in_message.mean() > 0.5:
        return "the stddev in the messages, which wins over the setting"
    names = [f"{stream.quantity.value}.stddev"]
    names += ["range.stddev_fraction"] * (stream.quantity is Quantity.RANGE)
    names = [sensor_setting(stream.sensor, name) for name in names]
    return f"{' and '.join(names)}, or run `eqf-relnav tune`"


def understated_noise(log: AsRecorded) -> Iterator[Suspect]:
    """The worst first."""
    found = []
    for stream, readings in log.all_readings.items():
        known = readings.scatter > 0.0
        ratios = readings.scatter / readings.stated
        noisy = ratios[ratios > _NOISY_RATIO]
        if not known.any():
            continue
        ratio = float(np.median(noisy if len(noisy) >= _NOISY_RUN else ratios[known]))
        if ratio > 1.1 + 2.0 / np.sqrt(known.sum()):
            suspect = Suspect(
                stream.topic,
                "noise_understated",
                f"The {stream.quantity.value}'s noise is stated too small.",
                f"From one reading to the next it scatters {ratio:.2g} times as much as is stated.",
                f"Raise {_where_noise_is_set(stream, readings)}.",
                False,
                stream.sensor,
                ratio,
            )
            found.append((ratio, suspect))
    return (suspect for _, suspect in sorted(found, key=lambda entry: -entry[0]))


def noisy_pixels(topic: str, sensor: str, noise: PixelNoise) -> Suspect:
    setting = f"{sensor_setting(sensor, 'pixel.stddev')} to {noise.stddev:.2g}"
    return Suspect(
        topic,
        "noise_understated",
        "The pixels' noise is stated too small, or the points are a little off.",
        f"About each image's own pose they scatter {noise.factor:.2g} times as much as is stated.",
        f"Raise {'the stddev in the messages' if noise.is_stated else setting}, or state "
        "target_body.model_stddev.",
        False,
        sensor,
        noise.factor,
    )


def wild_readings(log: AsRecorded) -> Iterator[Suspect]:
    """The stream with the largest share first."""
    for stream, readings in sorted(log.readings.items(), key=lambda entry: -entry[1].wild.mean()):
        if readings.wild.any():
            first = log.seconds(int(readings.stamps[readings.wild][0]))
            yield Suspect(
                stream.topic,
                "wild",
                f"Some {stream.quantity.value}s are wild.",
                f"{readings.wild.sum()} of {len(readings.wild)} are far from those around them, "
                f"the first at {first:.0f} s.",
                "Have the driver drop readings that it cannot vouch for.",
                False,
                stream.sensor,
            )


def unexplained(log: AsRecorded) -> Suspect:
    """The channel that fits worst, for want of anything better."""
    name = max(log.channels, key=lambda name: _misfit(log, name))
    return Suspect(
        log.topic_of(name),
        "unexplained",
        "No mix-up that was tried explains the misfit.",
        f"The {name} fits worst.",
        "Errors may be unstated: run `eqf-relnav tune`, or with motion capture `calibrate`, and "
        "look at the report of `replay`.",
        False,
        name.sensor,
    )


def distrusted(summary: Mapping[str, Any], reasons: list[str]) -> Suspect:
    """For a log whose innovations fit, but whose replay has these reasons against it."""
    whole, evidence = summary["whole"], " ".join(reasons)
    if any(whole.get(n) for n in ("misleading", "target_misleading", "beyond_protection")):
        finding = "The readings fit one another, but the estimates do not fit the truth."
        fix = (
            "A mount, a delay or a bias may be off, which the innovations hardly show; or the "
            "truth may be in other axes or units. `eqf-relnav calibrate` tells which."
        )
        return Suspect(STATE_TOPIC, "off_the_truth", finding, evidence, fix, False)
    finding = "The readings fit, but the filter does not track for long enough."
    fix = (
        "Record for longer, and with ranges or thrust. If the σ stays wide, compare the stated "
        "errors with status.tracking_fraction in the report of `replay`."
    )
    return Suspect(STATE_TOPIC, "not_tracking", finding, evidence, fix, False)


def never_started(log: AsRecorded) -> Suspect:
    if log.wiring.awaited_transforms:
        evidence = f"/tf has no {log.wiring.awaited_transforms[0]}."
        fix = "Name the frames in those settings as /tf does."
        return Suspect("/tf", "never_started", "The filter never started.", evidence, fix)
    present = {stream.quantity for stream in log.readings}
    missing = " and no ".join(quantity.value for quantity in MEASURED if quantity not in present)
    first_topic = next(iter(log.measurement_topics), "range_bearing")
    return Suspect(
        "range" if missing == "range" and log.sent["range"] else first_topic,
        "never_started",
        "The filter never started.",
        f"There is no {missing} to start from." if missing else "No reading was ever compared.",
        f"{why_no_start(log.settings).capitalize()}.",
    )
