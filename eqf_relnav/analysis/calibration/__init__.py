"""`calibrate`: fit the known errors and the noise to runs that have the truth."""
