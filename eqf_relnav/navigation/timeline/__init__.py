"""Events in order of stamp, and the checkpoints of the filter along them."""
