"""Nothing waits for the compiler, and a numba that fails costs one line and no result."""

import os
import signal
import subprocess
import sys
import time

import pytest

from support import CLI, cli, needs_numba, simulate

pytest.importorskip("numba")

BREAKAGES = {
    "on import": "sys.modules['numba.core.event'] = None",
    "in what we use of it": "import numba.extending; del numba.extending.register_jitable",
    "when decorating": "import numba; numba.njit = None",
    "when loading": "import numba.core.dispatcher as d; d.Dispatcher.compile = lambda *_: 1 / 0",
}
PROGRAM = """
from eqf_relnav import Navigator, RangeBearing, TargetEphemeris, Thrust
navigator = Navigator({"range.bias_stddev": 0.1, "thrust.scale_stddev": 0.01})
navigator.add(TargetEphemeris(0, (0, -1e-3, 0), (0, 0, 0), (0, 0, -7.36e6)))
navigator.add(Thrust(0, (1e-9, 0, 0)))
for second in range(12):
    navigator.add(RangeBearing(second * 10**9, (-1, 0, 0), 100.0 + 0.1 * (second**2 % 5)))
print(navigator.estimate().status.name, round(navigator.estimate().position[0]))
"""


@needs_numba
@pytest.mark.parametrize("stage", BREAKAGES)
def test_it_says_so_once_and_takes_the_plain_path(stage):
    program = f"import sys; {BREAKAGES[stage]}\n{PROGRAM}"
    environment = {**os.environ, "EQF_RELNAV_NUMBA": "1"}
    result = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert result.stdout == "TRACKING 100\n"
    assert len(result.stderr.splitlines()) == 1
    assert "numba does not work" in result.stderr


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("EQF_RELNAV_NUMBA", raising=False)
    return tmp_path / "cache"


def test_on_an_empty_cache_the_library_and_a_short_command_load_no_numba(empty_cache, tmp_path):
    program = f"""{PROGRAM}
import sys
from eqf_relnav.cli.main import program
assert program(["simulate", "rendezvous", "--duration", "30", "--out", "log.csv"]) == 0
assert program(["replay", "log.csv", "--config", "log.csv.settings.yaml", "--out", "."]) == 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert (tmp_path / "estimates.csv").exists()
    assert not empty_cache.exists()


def test_the_node_compiles_nothing_even_where_the_switch_says_to(empty_cache, stack, monkeypatch):
    monkeypatch.setenv("EQF_RELNAV_NUMBA", "compile")
    stack.start_filter()
    stack.connect()
    assert stack.feed(simulate(duration=8)[0])[-1].status.name == "TRACKING"
    assert not empty_cache.exists()


@pytest.mark.long
def test_a_long_job_compiles_with_progress_and_stops_cleanly(empty_cache, tmp_path):
    command = [*CLI, "montecarlo", "rbar", "--runs", "1000", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as job:
        try:
            assert "long enough to repay compiling" in job.stderr.readline()
            assert "(1 of " in job.stderr.readline()
        finally:
            job.send_signal(signal.SIGINT)
        assert "Traceback" not in job.stderr.read()
    assert job.returncode == 130
    with pytest.raises(ProcessLookupError):
        os.killpg(job.pid, 0)  # no compiler is left


def test_compile_names_a_cache_that_cannot_be_written(empty_cache, capsys):
    empty_cache.touch()
    assert cli("compile") == 2
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.15, 0.4])
def test_ctrl_c_is_clean_while_a_command_loads(tmp_path, delay):
    """The delay counts from its first import, before which Python is on its own."""
    program = """
import sys
from eqf_relnav.cli.main import program
sys.addaudithook(lambda kind, of: kind == "import" and of[0] == "argparse" and print(flush=True))
sys.exit(program())
"""
    command = [sys.executable, "-c", program, "montecarlo", "rbar", "--out", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(command, text=True, **pipes) as job:
        job.stdout.readline()
        time.sleep(delay)
        os.killpg(job.pid, signal.SIGINT)
        assert "Traceback" not in job.stderr.read()
    assert job.returncode == 130


@needs_numba
def test_compile_leaves_out_no_kernel():
    program = """
from eqf_relnav.cli import compile_worker
for part in compile_worker.PARTS:
    part()
print([name for name, kernel in compile_worker.KERNELS.items() if not kernel.signatures])
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n", "")
