# R-bar from a prior that is 300 m and 0.3 m/s off in each axis.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
prior: {position_stddev: 300.0, velocity_stddev: 0.3}
