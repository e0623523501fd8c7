"""The settings: their declarations, their checks, the files that hold them, and the topics."""
