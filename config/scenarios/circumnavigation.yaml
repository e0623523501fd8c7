# A free 500 m by 250 m ellipse about a target at 1000 km, with the paper's noise at 1 Hz.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]  # -250 m times the mean motion
