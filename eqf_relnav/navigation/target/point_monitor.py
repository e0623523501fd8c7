"""How the points of one camera's images have fitted: all together, and each tag or keypoint.

A feature is blamed only beside others. Where two disagree and neither has ever agreed with a third,
nothing tells which is right, and that counts against the target's points as a whole.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from statistics import median_low
from typing import NamedTuple

import numpy as np

from eqf_relnav.camera.points import MODEL_STDDEV, TargetPoints
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.channel_causes import OVERSTATED, SCATTERED, channel_cause
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.assessment import DIAGNOSE
from eqf_relnav.navigation.results import Finding

MISPLACED, POINTS_DISAGREE = "misplaced", "points_disagree"
_FEWEST_IMAGES = 3  # to leave a feature out. To name it takes more
_USUAL_NIS = 2.0  # of a sound point


class ImageResiduals(NamedTuple):
    """A row for each point."""

    ids: np.ndarray
    pixels: Array
    residuals: Array  # px: measured, less where the pose that fits best has it
    nis: Array
    is_used: np.ndarray


class _Mean(NamedTuple):
    """Over all images so far, or else about the last POINT_MEMORY."""

    value: float = 0.0
    images: int = 0

    def after(self, news: float) -> _Mean:
        weight = 1.0 / min(self.images + 1, thresholds.POINT_MEMORY)
        return _Mean(self.value + weight * (news - self.value), self.images + 1)

    def is_over(self, limit: float) -> bool:
        return self.value > limit and self.images >= thresholds.CONFIRMATIONS


_NO_IMAGES = _Mean()


class _Feature(NamedTuple):
    nis: _Mean = _NO_IMAGES  # of its points, in the images where it was beside others
    has_agreed: bool = False  # with another
    good_run: int = 0  # of such images in which it has fitted


@dataclass(slots=True)
class PointMonitor:
    """Once it is shared, it is not changed: `after` and the like give a new one."""

    channel: Channel
    topic: str
    points: TargetPoints
    stamp: int = -MAX_STAMP  # of the latest image that was compared with a pose
    latest: ImageResiduals | None = None  # None if that fitted none
    features: Mapping[int, _Feature] = field(default_factory=dict)
    left_out: tuple[int, ...] = ()  # features
    scatter: _Mean = _NO_IMAGES  # the NIS of the points that are used, over its usual value
    misfits: _Mean = _NO_IMAGES  # the share of images that fit no pose
    disagreement: _Mean = _NO_IMAGES  # of those with several features, the share where no two agree
    fault: tuple[int, str] = (-MAX_STAMP, "")  # the stamp and the cause of the latest
    remarks: Mapping[str, tuple[int, str]] = field(default_factory=dict)  # by cause: stamp and text

    def is_at_fault(self, stamp: int) -> bool:
        return stamp < self.fault[0] + thresholds.MISFIT_HOLD_OFF

    def vouches_for(self, ids: np.ndarray) -> bool:
        """Whether any of these points is of a feature that has agreed with another."""
        records = map(self.features.get, set(self.points.features[ids].tolist()))
        return any(record and record.has_agreed for record in records)

    def with_remark(self, stamp: int, cause: str, text: str) -> PointMonitor:
        return replace(self, remarks={**self.remarks, cause: (stamp, text)})

    def after_misfit(self, stamp: int, ids: np.ndarray, max_scatter: float) -> PointMonitor:
        """An image has points enough for a pose, and fits none."""
        new = replace(self, stamp=stamp, latest=None, misfits=self.misfits.after(1.0))
        if np.ptp(self.points.features[ids]):
            new.disagreement = self.disagreement.after(1.0)
        return new._judged(max_scatter)

    def after(self, stamp: int, image: ImageResiduals, max_scatter: float) -> PointMonitor:
        new = replace(self, stamp=stamp, latest=image, misfits=self.misfits.after(0.0))
        clipped = np.minimum(image.nis, thresholds.CLIPPING).tolist()
        by_feature: dict[int, list[float]] = {}
        for feature, nis in zip(self.points.features[image.ids].tolist(), clipped, strict=True):
            by_feature.setdefault(feature, []).append(nis)
        if len(by_feature) > 1:
            new._compare(by_feature)
        if len(used := image.nis[image.is_used].tolist()) > 3:
            new.scatter = self.scatter.after(sum(used) / len(used) / _USUAL_NIS)
        return new._judged(max_scatter)

    def _judged(self, max_scatter: float) -> PointMonitor:
        """Where `lost.scatter` turns the variance test off, it turns the others off too."""
        share = thresholds.UNFIT_SHARE if max_scatter < np.inf else np.inf
        if self.misfits.is_over(share) or self.disagreement.is_over(share):
            self.fault = self.stamp, POINTS_DISAGREE
        elif self.scatter.is_over(max_scatter):
            self.fault = self.stamp, SCATTERED
        return self

    def _compare(self, nis: Mapping[int, list[float]]) -> None:
        """Of the points of each feature in one image."""
        self.features = features = dict(self.features)
        limit = thresholds.MISPLACED * _USUAL_NIS
        have_agreed = sum([median_low(own) < limit for own in nis.values()]) > 1
        for feature, own in nis.items():
            mean, has_agreed, good_run = features.get(feature) or _Feature()
            mean, fits = mean.after(now := sum(own) / len(own)), now < limit
            is_sound = mean.images >= thresholds.CLEAN_RUN and mean.value < 0.5 * limit
            has_agreed |= is_sound and have_agreed
            features[feature] = _Feature(mean, has_agreed, good_run + 1 if fits else 0)
        records = [features[feature] for feature in nis]
        usual = max(median_low([record.nis.value for record in records]), _USUAL_NIS)
        can_blame = any(record.has_agreed for record in records)
        if len(nis.keys() - self.left_out) > 1:
            self.disagreement = self.disagreement.after(not (have_agreed or can_blame))
        for feature, record in zip(nis, records, strict=True):
            if feature not in self.left_out:
                is_off = record.nis.value > thresholds.MISPLACED * usual
                if is_off and can_blame and record.nis.images >= _FEWEST_IMAGES:
                    self.left_out = (*self.left_out, feature)
            elif record.good_run >= thresholds.CONFIRMATIONS:
                self.left_out = tuple(each for each in self.left_out if each != feature)
                features[feature] = record._replace(nis=_NO_IMAGES)

    def findings(self, stamp: int) -> Iterator[Finding]:
        for cause, (noted, text) in self.remarks.items():
            if stamp - noted <= thresholds.SILENCE:
                yield Finding(self.topic, cause, text)
        for feature in (f for f in self.left_out if self.features[f].nis.is_over(2.0 * _USUAL_NIS)):
            name = self.points.feature_names[feature]
            detail = (
                f"{name} is not where the settings have it, or is taken for another. It disagrees "
                "with the other points, and is left out until it agrees again"
            )
            word = name.replace("'", "").replace(" ", "_")
            yield Finding(self.topic, f"{word}_{MISPLACED}", detail)
        channel, (_, cause) = self.channel, self.fault
        setting = f"{channel.noise_settings[0]} (or the σ in the messages)"
        checks = "the intrinsics, and each tag's size, place and order of corners"
        if self.is_at_fault(stamp) and cause == POINTS_DISAGREE:
            detail = (
                f"most images fit no one pose of the target's points, so the status is lost. Check "
                f"{checks}, and {setting}; or {DIAGNOSE}"
            )
            yield Finding(self.topic, cause, detail)
        elif self.is_at_fault(stamp):
            detail = (
                f"the pixels scatter about the pose that fits them by more than is stated, so the "
                f"status is lost. Raise {setting} or {MODEL_STDDEV}; check {checks}; or {DIAGNOSE}"
            )
            yield Finding(self.topic, channel_cause(channel.sensor, channel.kind, cause), detail)
        elif self._is_overstated:
            detail = (
                "the pixels scatter under a fifth as much as is stated, so the covariance is too "
                f"large and faults are found late; lower {setting}, or run 'eqf-relnav tune'"
            )
            cause = channel_cause(channel.sensor, channel.kind, OVERSTATED)
            yield Finding(self.topic, cause, detail)

    @property
    def _is_overstated(self) -> bool:
        """A simulator's pixels may have no noise at all, which is no fault of the settings."""
        is_proven = self.scatter.images >= thresholds.PROVEN_READINGS
        is_low = 1e-4 < self.scatter.value < thresholds.OVERSTATED_NIS
        return is_proven and is_low and not self.points.stddev
