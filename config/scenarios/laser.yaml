# Circumnavigation with a laser rangefinder and a coarse camera.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
bearing: {stddev: 0.02, distribution: gaussian}
range: {stddev_fraction: 1.0e-5}
