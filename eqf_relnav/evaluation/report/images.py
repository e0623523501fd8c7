"""The residuals of one camera's points: where in the image they were, and for each tag."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.evaluation.report import panels
from eqf_relnav.evaluation.report.panels import Chart
from eqf_relnav.navigation.target.point_monitor import ImageResiduals

_MOST_POINTS = 2000  # that are drawn
_MOST_COLOURED = 12  # features, beyond which a legend is no help
_COLOURS = panels.BLUE, panels.ORANGE, panels.GREEN, panels.PURPLE, panels.GREY, panels.BLACK
_ARROW = 0.02  # of the image's width: the length of a typical residual


class ImageHistory:
    """Its size does not grow with the run's length."""

    def __init__(self, points: TargetPoints) -> None:
        self._points = points
        self._kept: list[ImageResiduals] = []  # one in each `_stride`
        self._stride, self._images, self._kept_points = 1, 0, 0
        # For each feature: the points that were seen and used, and the sums of u, v and u² + v².
        self._sums = np.zeros((len(points.feature_names), 5))

    def add(self, image: ImageResiduals) -> None:
        used, residuals = image.is_used, image.residuals * image.is_used[:, None]
        rows = np.column_stack((np.ones(len(used)), used, residuals, (residuals**2).sum(axis=1)))
        np.add.at(self._sums, self._points.features[image.ids], rows)
        if self._images % self._stride == 0:
            self._kept.append(image)
            self._kept_points += len(image.ids)
        self._images += 1
        if self._kept_points > _MOST_POINTS and len(self._kept) > 1:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
            self._kept_points = sum(len(each.ids) for each in self._kept)

    def table(self) -> list[list[str]]:
        table = [["points of", "seen", "left out", "mean u (px)", "mean v (px)", "RMS (px)"]]
        for name, (seen, used, u, v, squares) in zip(
            self._points.feature_names, self._sums.tolist(), strict=True
        ):
            sizes = (u / used, v / used, (0.5 * squares / used) ** 0.5) if used else ()
            cells = [f"{size:.3g}" for size in sizes] or [""] * 3
            table.append([name, f"{seen:.0f}", f"{seen - used:.0f}", *cells])
        return table

    def charts(self, sensor: str) -> Iterator[Chart]:
        ids, pixels, residuals, _, used = map(np.concatenate, zip(*self._kept, strict=True))
        of, down = f" of {sensor}" if sensor else "", {"autorange": "reversed", "scaleanchor": "x"}
        typical = max(float(np.sqrt(np.mean(residuals[used] ** 2))), 1e-6)
        times = float(f"{_ARROW * max(np.ptp(pixels), 100.0) / typical:.1g}")
        ends = pixels[used] + times * residuals[used]
        u, v = np.stack((pixels[used], ends, np.nan * ends), axis=1).reshape(-1, 2).T
        traces = [panels.line(u, v, "residual", panels.BLUE, 5, width=0.6)]
        traces.append(
            panels.dots(pixels[~used, 0], pixels[~used, 1], "left out", panels.RED, symbol="x")
        )
        axes = {"xaxis": panels.axis("u (px)"), "yaxis": panels.axis("v (px)", **down)}
        note = f"Each is drawn {times:g} times as long. A pattern across the image is the lens's."
        yield Chart(f"Residuals in the image{of}", panels.figure(traces, 420, **axes), note)

        features, names = self._points.features[ids], self._points.feature_names
        groups = {names[each]: used & (features == each) for each in np.unique(features)}
        groups = groups if len(groups) <= _MOST_COLOURED else {"all points": used}
        traces = [
            panels.dots(residuals[rows, 0], residuals[rows, 1], name, colour, size=3)
            for (name, rows), colour in zip(groups.items(), itertools.cycle(_COLOURS))
        ]
        note = "Measured, less where the pose that fits best has it. Each cloud should be centred."
        yield Chart(f"Residuals by tag or keypoint{of}", panels.figure(traces, 420, **axes), note)
