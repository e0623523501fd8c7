# Holding 30 m behind the target, until a leak that nobody reports begins to push the chaser.
duration: 1500.0
score: [600.0, 1500.0]
chaser:
  position: [-30.0, 0.0, 0.0]
  guidance: line
bearing: {stddev: 1.0e-3, distribution: gaussian}
range: {stddev_fraction: 1.0e-3}
upset: {kind: leak, acceleration: 1.0e-4, time: [600.0, 1500.0]}

filter:
  disturbance: {acceleration: 1.0e-3}
  keep_out: {radius: 10.0}
