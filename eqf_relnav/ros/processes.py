"""Run a graph as child processes, for where `ros2 launch` is missing."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from eqf_relnav.common.errors import InputError
from eqf_relnav.ros.graph import NodeSpec
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.run import STOP_SIGNALS

_PR_SET_PDEATHSIG = 1
_STOP_TIMEOUT = 15.0  # s


def _end_with_parent() -> None:
    """Even if the parent is killed outright."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _start(node: NodeSpec, namespace: str, folder: Path) -> subprocess.Popen[bytes]:
    file = folder / f"{node.name}.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": node.parameters}}))
    command = [sys.executable, "-m", "eqf_relnav", "node", node.kind, "--ros-args"]
    command += ["--params-file", str(file), "-r", f"__ns:=/{namespace.strip('/')}"]
    # In a session of its own, so that Ctrl-C reaches only us and the nodes stop in order.
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=_end_with_parent
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def run_graph(nodes: list[NodeSpec], namespace: str) -> bool:
    """Run until a node ends or a signal comes. Returns whether it was a signal."""
    prepare_ros()
    signals: list[int] = []
    processes: dict[str, subprocess.Popen[bytes]] = {}
    with contextlib.ExitStack() as stack:
        for number in (*STOP_SIGNALS, signal.SIGHUP):
            previous = signal.signal(number, lambda received, _: signals.append(received))
            stack.callback(signal.signal, number, previous)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eqf_relnav-")))
        for node in reversed(nodes):
            processes[node.name] = _start(node, namespace, folder)
            stack.callback(_stop, processes[node.name])
        while not signals and all(process.poll() is None for process in processes.values()):
            time.sleep(0.05)
        early = [node.name for node in nodes[1:] if processes[node.name].poll() is not None]
    for name, process in processes.items():
        if name in early or process.returncode not in (0, -signal.SIGTERM):
            raise InputError(f"the node {name} ended early or failed (status {process.returncode})")
    return bool(signals)


def stay_on_localhost() -> None:
    """Unless the user has asked for more. A ROS setup file exports SUBNET without being asked."""
    name = "ROS_AUTOMATIC_DISCOVERY_RANGE"
    if not os.environ.get(name) or (os.environ[name] == "SUBNET" and "ROS_DISTRO" in os.environ):
        os.environ[name] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
