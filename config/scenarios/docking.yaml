# R-bar all the way down to 0.2 m, scored over the last 100 s.
duration: 6304.6
score: [6204.6, 6304.6]
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
  process_noise_density: 1.0e-6  # what the filter assumes; over a whole orbit it matters
