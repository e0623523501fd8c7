"""Orbit files (CCSDS OEM and OMM, TLE), and the Earth's frames and time scales that they use."""
