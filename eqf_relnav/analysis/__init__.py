"""What a log says of its own wiring and noise, with no truth: `diagnose` and `tune`."""
