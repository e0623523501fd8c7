"""The README's figures, from the tables of docs/results.md."""

import re
from collections.abc import Callable

BLOCK = re.compile(r"(?<=<!-- figures -->\n).*?(?=<!-- end of figures -->)", re.DOTALL)
_SCENARIOS = {
    "`rendezvous`": "from 3 km to contact with every error on",
    "`rbar`": "the paper's approach",
    "`far_approach`": "on bearings alone from 30 km",
}

Cells = Callable[..., list[str]]


def _cells_of(page: str) -> Cells:
    def cells(command: str, row: str, *titles: str) -> list[str]:
        """Of the first row that begins so, in the first column that has each title."""
        text = page.partition(f"<!-- run: {command} -->")[2].partition("<!-- code")[0]
        lines = (line.strip("|").split("|") for line in text.splitlines() if line[:1] == "|")
        heading, _, *rows = ([cell.strip() for cell in line] for line in lines)
        found = next(each for each in rows if each[0].startswith(row))
        # A cell may also have the figure before a calibration, or the ideal filter's.
        return [found[heading.index(t)].split(" → ")[-1].split(" (")[0] for t in titles]

    return cells


def _rows(cells: Cells) -> list[tuple[str, ...]]:
    """Each has a case, its error's unit, and the error, the NEES and the misleading share."""
    real, usual = "benchmarks/calibration.py", ("NEES", "Misleading")
    dockings = cells(f"{real} docking", "Mean", "Position (cm)", *usual)
    hand_held = cells(f"{real} hand_held", "prime1", "Position (cm)", *usual)
    pixels = cells(f"{real} hand_held", "Starry Night", "Position (cm)", *usual)
    grace = cells("benchmarks/real_orbits.py", "", "Position, m", *usual)
    tumbling = "benchmarks/tumbling.py --inertia unknown", "`tumbling`"
    error, nees, misleading = cells(*tumbling, "Position, cm", "NEES of each", "Misleading")
    return [
        ("Six real dockings on an air-bearing table, each calibrated on the rest", "cm", *dockings),
        (
            "A real hand-held camera before a board of tags, calibrated on another run",
            "cm",
            *hand_held,
        ),
        ("The real pixels of a hand-held rig, calibrated on their first half", "cm", *pixels),
        ("Six hours of the real GRACE pair, 226 km apart, with simulated bearings", "m", *grace),
        *(
            (
                f"{name}, {what}",
                "m",
                *cells("benchmarks/accuracy.py --only default", name, "Position, m", *usual),
            )
            for name, what in _SCENARIOS.items()
        ),
        (
            "A target of unknown inertia that tumbles at 10°/s, 10 m away",
            "cm",
            error,
            nees.split()[-1],
            misleading,
        ),
    ]


def headlines(page: str) -> str:
    cells = _cells_of(page)
    rows = [
        f"| {case} | {size} {unit} | {nees} | {share} |"
        for case, unit, size, nees, share in _rows(cells)
    ]
    flights = "examples/basilisk/dock.py --tumbling --runs 20 --summary --force"
    (miss,) = cells(flights, "max", "Lateral miss (cm)")
    contacts = re.findall(r"\d+ of \d+(?= came to contact)", page.partition(flights)[2])[0]
    return "\n".join(
        (
            *(
                "",
                "| Case | Position error | NEES | Misleading |",
                "| --- | --- | --- | --- |",
                *rows,
                "",
            ),
            f"In closed loop in Basilisk, {contacts} flights meet the port of a tumbling target, "
            f"and the worst misses it by {miss} cm.\n",
        )
    )
