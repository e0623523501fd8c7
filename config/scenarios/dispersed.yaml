# Circumnavigation with the start and the sensors' noise different in every run.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
  position_stddev: 50.0
  velocity_stddev: 0.02
noise_spread: 0.5
