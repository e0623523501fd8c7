# R-bar with biased thrust and ephemeris. The filter is told their standard deviations.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
thrust: {scale_stddev: 0.02, pointing_stddev: 0.01}
ephemeris: {position_stddev: 1000.0, omega_stddev: 2.0e-6, alpha_stddev: 2.0e-9}
