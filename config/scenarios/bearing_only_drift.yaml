# Circumnavigation on bearings alone. Without thrust, the range stays unknown.
duration: 3000.0
score: [2000.0, 3000.0]
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
range: {period: 0}
prior: {position_stddev: 100.0, velocity_stddev: 0.1}
