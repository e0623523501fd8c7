"""Whether the estimate can be trusted: gates, the health of each sensor, loss and recovery."""
