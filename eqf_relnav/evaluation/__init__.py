"""Replay, metrics, Monte Carlo, baseline filters and the report."""
