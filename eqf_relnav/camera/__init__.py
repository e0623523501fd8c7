"""The geometry of a camera that sees known points of the target. It keeps no state."""
