"""Relative dynamics, gravity, and carrying an ephemeris forward."""
