# R-bar on bearings alone, from a prior 100 m off in each axis. Thrust reveals the range.
duration: 3000.0
score: [2900.0, 3000.0]
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
range: {period: 0}
prior: {position_stddev: 100.0, velocity_stddev: 0.1}
