"""The relative position and velocity, as one user of the supervisor in integrity/."""
