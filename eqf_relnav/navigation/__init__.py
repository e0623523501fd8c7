"""The Navigator: settings, input checks, the timeline of stamped inputs, gating and status."""
