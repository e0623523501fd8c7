"""Fault detection and exclusion. docs/integrity.md has the states; thresholds.py the numbers."""
