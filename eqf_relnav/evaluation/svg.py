"""Small line charts as SVG. A plotting library would take longer than a short replay may."""

from __future__ import annotations

import math
from html import escape
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = (
    "#0b62a4", "#d9770b", "#1b8a5a", "#8856a7", "#c62828", "#444444",
)  # fmt: skip
_WIDTH, _HEIGHT = 520, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 504, 48, 258
_MAX_POINTS = 1500


class Mark(NamedTuple):
    """Style: line, dashed, dots, or band (from `y` to `upper`)."""

    style: str
    x: Array
    y: Array
    colour: str
    label: str = ""
    upper: Array | None = None


class _Axis:
    def __init__(self, low: float, high: float, pixels: tuple[int, int], log: bool) -> None:
        if log:
            low, high = math.floor(math.log10(low)), math.ceil(math.log10(high))
        if high - low <= 1e-9 * max(abs(low), 1e-30):
            low, high = low - 1.0, high + 1.0
        self.low, self.high, self.pixels, self.log = low, high, pixels, log

    def place(self, values: Array) -> Array:
        if self.log:
            values = np.log10(np.maximum(values, 1e-300))
        share = np.clip((values - self.low) / (self.high - self.low), 0.0, 1.0)
        return self.pixels[0] + share * (self.pixels[1] - self.pixels[0])

    def ticks(self) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / 6.0
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(k * power for k in (1, 2, 5, 10) if k * power >= rough)
        step = max(step, 1.0) if self.log else step
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        values = 10.0**values if self.log else values
        return [
            (at, f"{value:.7g}")
            for at, value in zip(self.place(values.astype(float)), values, strict=True)
        ]


def _extent(arrays: list[Array], log: bool = False) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *arrays])
    values = values[np.isfinite(values) & (values > 0.0 if log else True)]
    return (float(values.min()), float(values.max())) if len(values) else (1.0, 10.0)


def _text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(content)}</text>'


def _thinned(y: Array) -> np.ndarray:
    """Indices that keep each stretch's extremes, so that no spike is hidden."""
    known = np.flatnonzero(~np.isnan(y))
    if len(known) <= _MAX_POINTS:
        return known
    parts = np.array_split(known, _MAX_POINTS // 2)
    return np.unique([(part[y[part].argmin()], part[y[part].argmax()]) for part in parts])


def _draw(mark: Mark, horizontal: _Axis, vertical: _Axis) -> str:
    def points(y: Array) -> list[str]:
        keep = _thinned(y)
        pixels = zip(horizontal.place(mark.x[keep]), vertical.place(y[keep]), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in pixels]

    path = points(mark.y)
    if not path:
        return ""
    if mark.upper is not None:
        outline = "L".join(path + points(mark.upper)[::-1])
        return f'<path d="M{outline}Z" fill="{mark.colour}" opacity=".2"/>'
    stroke = f'fill="none" stroke="{mark.colour}" stroke-linecap="round" stroke-linejoin="round"'
    if mark.style == "dots":
        return f'<path d="M{"h0M".join(path)}h0" {stroke} stroke-width="4"/>'
    dashes = ' stroke-dasharray="5 4"' if mark.style == "dashed" else ""
    return f'<path d="M{"L".join(path)}" {stroke} stroke-width="1.3"{dashes}/>'


def chart(
    title: str,
    x_label: str,
    y_label: str,
    marks: list[Mark],
    *,
    log: bool = False,
    y_limits: tuple[float, float] | None = None,
    plan_view: bool = False,
) -> str:
    """`plan_view` gives both axes one scale, and points the vertical one down."""
    xs = _extent([mark.x for mark in marks])
    ys = _extent([y for m in marks for y in (m.y, m.upper) if y is not None], log)
    ys = y_limits or ys
    if plan_view:
        width, height = _RIGHT - _LEFT, _BOTTOM - _TOP
        scale = 0.55 * max((xs[1] - xs[0]) / width, (ys[1] - ys[0]) / height)
        xs = (sum(xs) / 2 - scale * width, sum(xs) / 2 + scale * width)
        ys = (sum(ys) / 2 - scale * height, sum(ys) / 2 + scale * height)
    horizontal = _Axis(*xs, (_LEFT, _RIGHT), log=False)
    vertical = _Axis(*ys, (_TOP, _BOTTOM) if plan_view else (_BOTTOM, _TOP), log)

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="#fff"/>']
    for at, label in horizontal.ticks():
        parts.append(f'<path d="M{at:.1f} {_TOP}V{_BOTTOM}" stroke="#e6e6e6"/>')
        parts.append(_text(at, _BOTTOM + 15, label, 'text-anchor="middle"'))
    for at, label in vertical.ticks():
        parts.append(f'<path d="M{_LEFT} {at:.1f}H{_RIGHT}" stroke="#e6e6e6"/>')
        parts.append(_text(_LEFT - 5, at + 4, label, 'text-anchor="end"'))
    parts += [_draw(mark, horizontal, vertical) for mark in marks]
    parts.append(f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="#888"/>')
    parts.append(_text(_LEFT, 18, title, 'font-size="13" font-weight="bold"'))
    parts.append(_text((_LEFT + _RIGHT) / 2, _HEIGHT - 8, x_label, 'text-anchor="middle"'))
    upright = 'text-anchor="middle" transform="rotate(-90)"'
    parts.append(_text(-(_TOP + _BOTTOM) / 2, 13, y_label, upright))
    symbols = {"line": "━", "dashed": "╍", "dots": "●", "band": "▒"}
    legend = "".join(
        f'<tspan fill="{mark.colour}">{symbols[mark.style]} {escape(mark.label)}\u2003</tspan>'
        for mark in marks
        if mark.label
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'font-family="sans-serif" font-size="11"><title>{escape(title)}</title>'
        f'{"".join(parts)}<text x="{_LEFT}" y="37">{legend}</text></svg>'
    )
