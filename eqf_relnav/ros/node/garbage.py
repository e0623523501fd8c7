"""Keep Python's garbage collector from pausing the node.

A full collection visits all of the history, which takes several ticks. Nearly all that the node
lets go of is freed without one. So what has survived a collection is left out of the later ones.
"""

from __future__ import annotations

import gc
import sys

_CALLS_BETWEEN_LOOKS = 100
_MOST_GROWTH = 1_500_000  # memory blocks, of about 60 bytes each


class GarbageCollection:
    """Objects that refer to each other may die later all the same. Growth shows that."""

    def __init__(self) -> None:
        gc.freeze()
        self._calls, self._blocks = 0, sys.getallocatedblocks()

    def collect(self) -> None:
        """Call it a few times a second."""
        self._calls += 1
        is_due = self._calls % _CALLS_BETWEEN_LOOKS == 0
        is_full = is_due and sys.getallocatedblocks() > self._blocks + _MOST_GROWTH
        if is_full:
            gc.unfreeze()
        gc.collect()
        gc.freeze()
        if is_full:
            self._blocks = sys.getallocatedblocks()
