"""Stamps against the clock on which they were received, in a node or a bag."""
