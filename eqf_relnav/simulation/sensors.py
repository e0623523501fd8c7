"""Noise and faults of the bearing and range sensors. Arrays have a row for each time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.simulation.scenario import Scenario, random_stream


class Readings(NamedTuple):
    """Zero where nothing is measured."""

    reported: Array
    good: Array  # the same, with the wild ones left out
    stddev: Array  # as the sensor states it


def lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def turned(vectors: Array, turns: Array) -> Array:
    """Each vector rotated by its rotation vector."""
    angle, axis = lengths(turns)[..., None], unit(turns)
    across = np.cross(axis, vectors)
    return vectors + np.sin(angle) * across + (1.0 - np.cos(angle)) * np.cross(axis, across)


def _noise_scale(scenario: Scenario, seed: int, sensor: int) -> float:
    return math.exp(scenario["noise_spread"] * random_stream(seed, "spread").normal(size=2)[sensor])


def _wild(scenario: Scenario, draws: Array, measured: np.ndarray) -> np.ndarray:
    wild = measured & (draws < scenario["faults.wild_fraction"])
    wild[np.argmax(measured)] |= scenario["faults.wild_first"] and measured.any()
    return wild


def read_bearings(scenario: Scenario, seed: int, to_target: Array, on: np.ndarray) -> Readings:
    count, stddev = len(on), scenario["bearing.stddev"] * _noise_scale(scenario, seed, 0)
    turns = random_stream(seed, "bearing_axis").normal(size=(count, 3))
    if scenario["bearing.distribution"] == "random_axis":
        # An angle of variance 3σ² about a random axis has variance σ² about each axis.
        angles = math.sqrt(3.0) * random_stream(seed, "bearing_angle").normal(size=(count, 1))
        turns = unit(turns) * angles
    noisy = turned(unit(to_target), stddev * turns) * on[:, None]

    draws = random_stream(seed, "wild_bearing").random((count, 2))
    wild = _wild(scenario, draws[:, 0], on)[:, None]
    axes = unit(np.cross(noisy, random_stream(seed, "wild_direction").normal(size=(count, 3))))
    astray = turned(noisy, axes * (0.05 + 0.95 * draws[:, 1:]))
    return Readings(np.where(wild, astray, noisy), noisy * ~wild, stddev * on)


def read_ranges(scenario: Scenario, seed: int, to_target: Array, on: np.ndarray) -> Readings:
    scale = _noise_scale(scenario, seed, 1)

    def stddev(distance: Array) -> Array:
        return scale * np.hypot(
            scenario["range.stddev"], scenario["range.stddev_fraction"] * distance
        )

    true = lengths(to_target)
    noisy = true + stddev(true) * random_stream(seed, "range").normal(size=len(on))
    noisy = np.maximum(noisy, 0.0) * on

    draws = random_stream(seed, "wild_range").random((len(on), 3))
    wild = _wild(scenario, draws[:, 0], on)
    factor = 1.0 + np.copysign(0.05 + 0.45 * draws[:, 1], draws[:, 2] - 0.5)
    reported = np.where(wild, noisy * factor, noisy)
    stated = stddev(reported) * on
    if scenario["range.topic"] == "range":
        # sensor_msgs/Range holds 32-bit numbers.
        reported = reported.astype(np.float32).astype(float)
        stated = np.sqrt((stated**2).astype(np.float32).astype(float))
        nearest, furthest = scenario["range.limits"]
        reported[on & (reported > furthest)] = np.inf
        reported[on & (reported < nearest)] = -np.inf
    return Readings(reported, np.where(wild | np.isinf(reported), 0.0, reported), stated)
