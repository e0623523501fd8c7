"""The names that the nodes have unless they are renamed."""

FILTER = "eqf_relnav"
SIMULATOR, MONITOR = "eqf_relnav_simulator", "eqf_relnav_monitor"
RECORDER, MARKERS = "eqf_relnav_recorder", "eqf_relnav_markers"
PLAYER = "eqf_relnav_player"
