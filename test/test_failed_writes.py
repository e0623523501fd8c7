"""Outputs are checked first, replaced only by whole files, and named when they fail."""

import os
import resource
import subprocess

import pytest

from eqf_relnav.common.writing import write_text
from eqf_relnav.evaluation.report.document import least_page_size
from support import CLI, cli, one_line_error

SHORT = ("rbar", "--duration", 5)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def failure(folder, limit, *arguments):
    """What a command says when no file may grow past `limit` bytes. It must change nothing."""
    before = contents(folder)
    result = subprocess.run(
        [*CLI, *map(str, arguments), "--force"],
        cwd=folder,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2
    assert "Traceback" not in result.stderr
    assert contents(folder) == before
    return result.stderr


@pytest.mark.parametrize("command", ["replay", "montecarlo"])
@pytest.mark.long(after=1)
def test_a_report_that_does_not_fit_costs_none_of_the_earlier_results(tmp_path, command):
    pytest.importorskip("plotly")
    assert cli("simulate", *SHORT, "--out", tmp_path / "log.csv") == 0
    run = (command, tmp_path / "log.csv") if command == "replay" else (command, *SHORT, "--runs", 1)
    assert cli(*run, "--out", tmp_path / "out", "--set", "range.bias_stddev=0.1") == 0
    for limit, when in ((least_page_size() + 5000, ""), (100_000, "cannot be written: ")):
        said = failure(tmp_path, limit, *run, "--out", "out")
        assert said == f"eqf-relnav: out/report.html: {when}File too large\n"


@pytest.mark.parametrize(
    ("options", "limit", "named"),
    [
        ((), 20_000, "out/estimates.csv"),
        # The smoother's temporary files have no names, and grow with the error states.
        (("--smooth", "--set", "bearing.bias_stddev=1e-3"), 250_000, "out"),
        (("--write-bag",), 300_000, "out/bag"),
        (("--write-bag", "--storage", "sqlite3"), 300_000, "out/bag"),
    ],
)
@pytest.mark.long(after=1)
def test_a_replay_that_runs_out_of_room_half_way(tmp_path, options, limit, named):
    pytest.importorskip("rosbags")
    assert cli("simulate", "rbar", "--duration", 400, "--out", tmp_path / "log.csv") == 0
    run = ("replay", tmp_path / "log.csv", "--no-report", *options)
    assert cli(*run, "--out", tmp_path / "out", "--set", "range.bias_stddev=0.1") == 0
    assert failure(tmp_path, limit, *run, "--out", "out").startswith(f"eqf-relnav: {named}: ")


@pytest.mark.parametrize(("name", "storage"), [("a.csv", "mcap"), ("a", "mcap"), ("a", "sqlite3")])
def test_a_simulation_that_does_not_fit_keeps_the_log_and_its_settings(tmp_path, name, storage):
    pytest.importorskip("rosbags")
    assert cli("simulate", "tumbling", "--duration", 2, "--out", tmp_path / name) == 0
    run = ("simulate", "rendezvous", "--duration", 200, "--storage", storage, "--out", name)
    assert failure(tmp_path, 20_000, *run).startswith(f"eqf-relnav: {name}: ")


@pytest.mark.long
def test_a_recording_that_does_not_fit_keeps_the_earlier_run(tmp_path, domain):
    pytest.importorskip("rosbags")
    assert cli("simulate", *SHORT, "--out", tmp_path / "out" / "bag") == 0
    assert cli("replay", tmp_path / "out" / "bag", "--out", tmp_path / "out", "--no-report") == 0
    # The limit leaves room for the files in which Fast DDS keeps its shared memory.
    run = ("live", "rbar", "--speed", 200, "--duration", 1500, "--no-report", "--out", "out")
    assert "/bag: File too large" in failure(tmp_path, 1_000_000, *run)


@pytest.mark.parametrize("command", ["tune", "calibrate", "replay", "montecarlo", "simulate"])
def test_an_output_is_checked_before_any_work(tmp_path, capsys, command):
    log = tmp_path / "log.csv"
    log.write_text("time,range\n")  # on which the work would fail for another reason
    source = "rbar" if command in ("montecarlo", "simulate") else log
    said = one_line_error(capsys, cli(command, source, "--out", log / "out"))
    assert f"{log}/out" in said
    assert "cannot be written: Not a directory" in said
    assert "cannot be written: File too large" in failure(
        tmp_path, 100, command, source, "--out", "new/out"
    )


def test_a_pipe_is_not_replaced(tmp_path, capsys):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    assert "a pipe" in one_line_error(capsys, cli("simulate", *SHORT, "--out", pipe, "--force"))
    assert pipe.is_fifo()


def test_a_full_disk_names_the_file(tmp_path):
    (full := tmp_path / "full").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left") as error:
        write_text(full, "text")
    assert error.value.filename == str(full)
