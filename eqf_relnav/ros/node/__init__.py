"""The filter node, which users fly."""
