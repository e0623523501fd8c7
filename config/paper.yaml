# The published filter: constant gains, a start at the group's identity, no gating, no J2.
# Stddevs in messages have no effect, and the covariance is not a true one.
/**:
  ros__parameters:
    gains: constant
    constant:
      state_gain: 0.1
      output_gain: [1.0, 1.0, 1.0, 10000.0]
      initial_riccati: 1.0
    origin_range: 100.0
    prediction_step: 0.01
    initial:
      position: [0.0, 0.0, 100.0]
      velocity: [0.0, 0.0, 0.0]
    bearing:
      mode: force
    range:
      mode: force
    lost:
      drift_sigmas: 0.0
      scatter: 0.0
    gravity:
      j2: 0.0
