# Holding 10 m behind a target that tumbles at 10°/s. Its inertia is not known, and the marker is
# 0.8 m from its centre of mass. Poses are good to 2°, 3% flip, and there is a blackout of 100 s.
duration: 900.0
score: [300.0, 900.0]
chaser:
  position: [-10.0, 0.0, 0.0]
  guidance: line
  process_noise_density: 1.0e-6  # what the filter assumes
target_body:
  inertia: [4.0, 6.5, 9.0, 0.0, 0.0, 0.0]
  random_rate: 0.1745
faults: {blackout: [400.0, 500.0]}
attitude: {period: 1.0}

sensor_names: [camera]
sensors:
  camera:
    type: PoseStamped
    rotation: [0.5, 0.5, 0.5, 0.5]  # its z looks along the body's x
    lever_arm: [0.5, 0.1, 0.0]
    bearing: {stddev: 3.0e-3, distribution: gaussian}
    range: {stddev_fraction: 5.0e-3}
    orientation: {stddev: 0.0349, flip_fraction: 0.03}
    marker: {position: [0.64, 0.48, 0.0]}

filter:
  target_body:
    port: {position: [1.0, 0.0, 0.0]}
