"""The target's rotation in the Navigator: its own track, and its place in the position's."""
