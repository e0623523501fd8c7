"""Start one node as this process, and stop it cleanly on SIGINT or SIGTERM."""

from __future__ import annotations

import importlib
import os
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any

from eqf_relnav.common import kernel_cache
from eqf_relnav.common.errors import InputError
from eqf_relnav.ros.interfaces import prepare_ros
from eqf_relnav.ros.transport import receive_by_udp

NODES = {
    "filter": "FilterNode",
    "simulator": "SimulatorNode",
    "monitor": "MonitorNode",
    "recorder": "RecorderNode",
    "player": "PlayerNode",
    "markers": "MarkersNode",
}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_STOP_DELAY = 0.2  # s


def make_executor() -> Any:
    """The events executor where there is one, since it needs half the CPU."""
    try:
        from rclpy.experimental import EventsExecutor

        return EventsExecutor()
    except ImportError:
        from rclpy.executors import SingleThreadedExecutor

        return SingleThreadedExecutor()


def _on_stop_signals(handler: Any) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, handler)


def spin(make_node: Callable[[], Any], ros_arguments: Sequence[str] = ()) -> None:
    """Spin until a signal comes or the node sets `finished`, then call its `close`.

    A node that has set `failure` ends with that message.
    """
    # Nothing needs closing yet, and importing may take long.
    _on_stop_signals(lambda *_: os._exit(0))
    prepare_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions
    from rclpy.task import Future

    try:
        rclpy.init(args=["node", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"bad ROS arguments: {str(error).splitlines()[0]}") from None
    node, executor = make_node(), make_executor()
    signals: list[int] = []
    spinning = Future()

    def stop(number: int, _: object) -> None:
        """An executor would work off its whole backlog before its timeout. A result stops it."""
        signals.append(number)
        # From a thread, since the code that this has interrupted may hold the future's lock.
        threading.Thread(target=spinning.set_result, args=(None,)).start()

    _on_stop_signals(stop)
    executor.add_node(node)
    try:
        while not signals and not getattr(node, "finished", False):
            # Always with a timeout: without one, the wheels' events executor never wakes.
            executor.spin_until_future_complete(spinning := Future(), timeout_sec=_STOP_DELAY)
    finally:
        _on_stop_signals(signal.SIG_IGN)  # launch sends a second one
        if hasattr(node, "close"):
            node.close()
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()
    if failure := getattr(node, "failure", ""):
        raise InputError(failure)


def run_node(name: str, ros_arguments: Sequence[str]) -> None:
    if os.environ.get(kernel_cache.SWITCH) == kernel_cache.COMPILE:
        del os.environ[kernel_cache.SWITCH]  # a node never compiles
    if name not in ("filter", "simulator"):
        os.environ[kernel_cache.SWITCH] = kernel_cache.OFF  # loading numba would only delay it
    if name == "filter":
        receive_by_udp()
    folder = "node" if name == "filter" else "scenario"
    module = f"eqf_relnav.ros.{folder}.{name}_node"
    spin(lambda: getattr(importlib.import_module(module), NODES[name])(), ros_arguments)
