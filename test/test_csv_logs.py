"""CSV logs as people save them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support import cli, estimates, navigate, numbers, one_line_error, simulate, summary


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    assert cli("simulate", "rbar", "--duration", 12, "--out", folder / "log.csv") == 0
    assert cli("replay", folder / "log.csv", "--out", folder, "--no-report") == 0
    return (folder / "log.csv").read_text(), estimates(folder)


def replay(tmp_path, content, *options):
    (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli(
        "replay", tmp_path / "log.csv", "--out", tmp_path, "--no-report", "--force", *options
    )


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def with_cell(text, row, column, value):
    rows = [line.split(",") for line in text.splitlines()]
    rows[row - 1][rows[0].index(column)] = value
    return "".join(",".join(cells) + "\n" for cells in rows)


def with_times(text, spell):
    return re.sub(r"(?m)^(\d+)\.0(?=,)", lambda match: spell(int(match[1])), text)


def test_estimates_round_trip_exactly(clean):
    expected = numbers(navigate(simulate(duration=12)[0])[0])
    upper = [6 + 6 * i + j for i in range(6) for j in range(i, 6)]
    assert_array_equal(np.array(clean[1])[:, 1:-1].astype(float), expected[:, [*range(6), *upper]])
    assert [clean[1][0][0], clean[1][0][-1], clean[1][-1][-1]] == ["1.0", "converging", "tracking"]


VARIANTS = {
    **{
        code: lambda t, code=code: ("Données\n" + t).encode(code)
        for code in ("utf-16", "utf-16-le", "cp1252", "mac-roman")
    },
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "   "),
    "padded": lambda t: t.replace(",", " , "),
    "semicolons": lambda t: "sep=;\n" + t.replace(",", ";").replace(".", ","),
    "quoted commas": lambda t: re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', t),
    "thousands": lambda t: t.replace(",", ";").replace("-7378", "-7,378,"),
    "header case": header(lambda h: h.replace("_", " ").title()),
    "header units": header(lambda h: h.replace("time", "Time (s)").replace("range,", "range [m],")),
    "units row": header(lambda h: h + "\n[s],-,-,-,m,rad,m,m/s^2"),
    "commented header": lambda t: "# " + t,
    "title": lambda t: "Range and bearing over time,,,\n,,,\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n,,,\n"),
    "comments": lambda t: t.replace(
        "\n", "\n# 5,1,2\n#5.5,1,2\n#####\n#####,,,\n#STOP!\n###,run two\n#TODO,1\n% 5,1\n"
    ),
    "trailing delimiter": lambda t: t.replace("\n", ",\n"),
    "no last newline": lambda t: t.rstrip(),
    "MATLAB": lambda t: t + "13.5" + ",NaN" * 27 + "\n",
    "notes": lambda t: header(lambda h: h[:-2] + "comment")(t.replace("\n", ",ok\n")),
    "exponent time": lambda t: with_times(t, lambda k: f"{k:.6E}"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_same_result_as_a_clean_file(clean, tmp_path, name):
    assert replay(tmp_path, VARIANTS[name](clean[0])) == 0
    assert estimates(tmp_path) == clean[1]
    assert summary(tmp_path)["refusals"] == {}


ERROR_VALUES = "#DIV/0! #N/A #NV #WERT! ##### #NAME? #¡VALOR! #N/D #Н/Д #ДЕЛ/0! #REF! Err:502"


@pytest.mark.parametrize("error", ERROR_VALUES.split())
@pytest.mark.parametrize("time_column", [0, -1])
def test_a_row_whose_time_is_a_spreadsheets_error_is_counted(
    clean, tmp_path, capsys, error, time_column
):
    head, *rows = (line.split(",") for line in clean[0].splitlines())
    lines = [head, [error] * len(head), *rows[:2], [error, *rows[2][1:]], *rows[2:]]
    if time_column:
        lines = [[*cells[1:], cells[0]] for cells in lines]
    assert replay(tmp_path, "".join(",".join(cells) + "\n" for cells in lines)) == 0
    assert summary(tmp_path)["refusals"] == {"row": {"invalid": 2}}
    assert re.search(f"row 2: .*{re.escape(error)}", capsys.readouterr().err)
    assert estimates(tmp_path) == clean[1]


def test_an_error_value_in_another_first_column_does_not_hide_its_row(tmp_path, capsys):
    status = replay(tmp_path, "range,time\n5.0,1\n#DIV/0!,2\n")
    assert "row 3: column 'range': '#DIV/0!' is not" in one_line_error(capsys, status)


@pytest.mark.parametrize(
    "spell",
    [
        lambda k: f"{1767225600 + k}.123456789",
        lambda k: f"1.7672256{k:02d}123456789e9",
        lambda k: f"2026-01-01T00:00:{k:02d}.123456789Z",
        lambda k: f"{datetime(2026, 1, 1, 2) + timedelta(seconds=k)}.123456789+02:00",
    ],
)
def test_epoch_times_keep_their_nanoseconds(clean, tmp_path, spell):
    assert replay(tmp_path, with_times(clean[0], spell)) == 0
    assert estimates(tmp_path) == [
        [f"{1767225601 + k}.123456789", *row[1:]] for k, row in enumerate(clean[1])
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: with_cell(t, 4, "range", "far"), "row 4: column 'range': 'far' is not a number"),
        (
            lambda t: with_cell(t, 4, "range", '"1,234"'),
            "row 4: column 'range': '1,234' is ambiguous",
        ),
        (lambda t: with_cell(t, 4, "range", "499,5"), "row 4: 29 cells under 28 columns"),
        (lambda t: with_cell(t, 4, "range", '"499'), "is a quote left open"),
        (
            lambda t: with_cell(t, 2, "time", "01/02/2026"),
            "row 2: column 'time': '01/02/2026' is ambiguous",
        ),
        (lambda t: t.replace("thrust_x", "trust_x"), "did you mean 'thrust_x'"),
        (lambda t: t.replace("time", "tme"), "did you mean 'time'"),
        (lambda t: t.replace("range,", "range (km),"), "column 'range' is in 'km'"),
        (header(lambda h: h + "\nms,,,,m"), "row 2: column 'time' is in 'ms'"),
        (lambda t: t.replace("range,", "range_km,"), "did you mean 'range'"),
        (lambda t: t.replace("true_vz", "range"), "column 'range' is given twice"),
        (lambda t: t.replace("pole_z", ""), "column 'pole_z' is missing"),
        (lambda t: t.partition("\n")[2], "has no header"),
        (lambda t: t.partition("\n")[0], "there are no measurements"),
        (lambda t: "time,range\n1,500\n", "no valid target ephemeris"),
        (lambda t: "", "is empty"),
        (lambda t: bytes(range(256)), "not a text file"),
        (lambda t: t + "1" * 10**6, "longer than the limit"),
    ],
)
def test_what_is_wrong_gets_one_line_and_no_results(clean, tmp_path, capsys, change, cause):
    line = one_line_error(capsys, replay(tmp_path, change(clean[0])))
    assert "log.csv" in line
    assert cause in line
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.parametrize("time", ["1e300", "NaN", "1e9", "5000", "-1e9", ""])
def test_a_wild_time_costs_its_row_and_warns(clean, tmp_path, capsys, time):
    lines = clean[0].splitlines(keepends=True)
    assert replay(tmp_path, "".join(lines[:5] + lines[6:])) == 0
    expected = estimates(tmp_path)
    assert replay(tmp_path, with_cell(clean[0], 6, "time", time)) == 0
    assert estimates(tmp_path) == expected
    assert "refused" in capsys.readouterr().err


def test_bad_values_are_counted_and_the_replay_goes_on(clean, tmp_path, capsys):
    text = with_cell(with_cell(clean[0], 5, "range", "-4"), 7, "thrust_y", "NaN")
    assert replay(tmp_path, text[:-60]) == 0
    assert summary(tmp_path)["refusals"] == {
        "range_bearing": {"invalid": 1},
        "chaser/thrust": {"invalid": 1},
        "row": {"truncated": 1},
    }
    assert "row 5: range_bearing refused (invalid)" in capsys.readouterr().err


def test_attitude_in_a_log_puts_bearing_and_thrust_in_the_body_frame(clean, tmp_path):
    names, *rows = (line.split(",") for line in clean[0].splitlines())
    flipped = [names.index(f"{group}_{axis}") for group in ("bearing", "thrust") for axis in "yz"]
    lines = [",".join(names) + ",attitude_x,attitude_y,attitude_z,attitude_w"]
    for k, row in enumerate(rows):
        cells = [repr(-float(cell)) if i in flipped else cell for i, cell in enumerate(row)]
        lines.append(",".join(cells) + (",,,," if k % 2 else ",1,0,0,0"))
    assert replay(tmp_path, "\n".join(lines)) == 0
    assert estimates(tmp_path) == clean[1]


def test_truth_between_the_stamps_is_interpolated(clean, tmp_path):
    assert replay(tmp_path, clean[0], "--window", 2, 10) == 0
    expected, text = summary(tmp_path)["window"]["position_error"], clean[0]
    for row in range(3, 14, 2):
        for axis in "xyz":
            text = with_cell(text, row, f"true_{axis}", "")
    assert replay(tmp_path, text, "--window", 2, 10) == 0
    assert_allclose(summary(tmp_path)["window"]["position_error"], expected, rtol=1e-6)
