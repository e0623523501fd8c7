"""Scenarios, truth and sensors."""
