"""Nodes for trying the filter out: simulator, monitor, recorder, bag player and markers."""
