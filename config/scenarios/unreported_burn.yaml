# Circumnavigation with a 0.1 m/s burn that the filter is not told of.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
burn: {time: 400.0, delta_v: [0.06, 0.0, 0.08]}
