# Gains from the physical noise, so that the covariance is a true one.
# Copy this file and state your own noise. docs/settings.md lists every setting.
/**:
  ros__parameters:
    gains: physical
