"""Stamped inputs as a CSV log."""

from __future__ import annotations

import csv
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from eqf_relnav.common.stamps import format_stamp
from eqf_relnav.common.writing import naming
from eqf_relnav.logs.csv.columns import (
    COLUMNS,
    FRAME_COLUMNS,
    GROUPS,
    ROTATION_COLUMNS,
    STACK_COLUMNS,
)
from eqf_relnav.navigation.inputs import (
    Attitude,
    CameraInfo,
    ChaserOrbit,
    Force,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
)
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.settings.table import DECLARATIONS
from eqf_relnav.simulation.run import Record
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

_ORBITAL = ("", DECLARATIONS["frames.orbital"].default)


def _cells(record: Record) -> dict[str, Any]:
    frames: dict[str, str] = {}
    groups: dict[str, Any]
    if isinstance(record, TargetEphemeris):
        groups = dict(zip(("omega", "alpha", "target", "pole"), record[1:5], strict=True))
    elif isinstance(record, Attitude):
        groups = {"attitude": record.quaternion}
        frames = {} if record.frame in _ORBITAL else {"attitude_frame": record.frame}
    elif isinstance(record, (TargetOrbit, ChaserOrbit)):
        group = "target_orbit" if isinstance(record, TargetOrbit) else "chaser_orbit"
        groups = {group: record.position, f"{group}_v": record.velocity}
        frames = {"orbit_frame": record.frame}
    elif isinstance(record, Force):
        groups, frames = {"force": record.force}, {"thrust_frame": record.frame}
    elif isinstance(record, Thrust):
        groups, frames = {"thrust": record.acceleration}, {"thrust_frame": record.frame}
    elif form := FORMS.get(type(record)):
        groups, frames = dict(form.to_row(record)), {"frame": getattr(record, "frame", "")}
    elif isinstance(record, TrueRotation):
        groups = {"true_orientation": record.orientation, "true_rate": record.rate}
    elif isinstance(record, Truth):
        groups = {"true_position": record.state[:3], "true_velocity": record.state[3:]}
    for group, values in groups.items():
        frames.update(zip(GROUPS[group][0], values, strict=True))
    return frames


def _rows(records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    """Neighbours with one stamp share a row, where their columns allow."""
    row: dict[str, Any] = {}
    parts = (FORMS[type(each)].split(each) if type(each) in FORMS else (each,) for each in records)
    for record in itertools.chain.from_iterable(parts):
        if isinstance(record, (StaticTransform, CameraInfo)):
            continue
        cells, time = _cells(record), format_stamp(record.stamp)
        form = FORMS.get(type(record))
        if form and form.is_of_the_rotation and row.get("time") == time:
            is_beside = row.get("frame") == cells["frame"] and cells.keys() & row.keys() == {
                "frame"
            }
            if is_beside:  # so that it goes in the row of its position
                del cells["frame"]
        if row and (row["time"] != time or not row.keys().isdisjoint(cells)):
            yield row
            row = {}
        row |= {"time": time, **cells}
    if row:
        yield row


def write_csv_log(path: Path, records: Iterable[Record], with_attitude: bool) -> None:
    """Without attitude everything is in the orbital frame, and those columns are left out.

    So are the later kinds of column that stay empty. Settings give the mounts and the lenses.
    """
    left_out = () if with_attitude else (*GROUPS["attitude"][0], *FRAME_COLUMNS)
    unused = {*STACK_COLUMNS, *ROTATION_COLUMNS}
    with (
        naming(path),
        path.open("w", newline="", encoding="utf-8") as file,
        tempfile.TemporaryFile("w+", newline="", encoding="utf-8", dir=path.parent) as draft,
    ):
        writer = csv.DictWriter(draft, COLUMNS, lineterminator="\n")
        writer.writeheader()
        for row in _rows(records):
            unused -= row.keys()
            writer.writerow(row)
        draft.seek(0)
        is_kept = [column not in unused and column not in left_out for column in COLUMNS]
        rows = (itertools.compress(cells, is_kept) for cells in csv.reader(draft))
        csv.writer(file, lineterminator="\n").writerows(rows)
