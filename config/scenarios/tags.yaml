# A camera approaches a tumbling box that has a 0.3 m tag on each side, from 30 m until the nearest
# side is 0.5 m away. The inertia is not known, and 2% of the corners are wild.
duration: 290.0
score: [30.0, 290.0]
chaser:
  position: [-30.0, 0.0, 0.0]
  velocity: [0.1, 0.0, 0.0]
  guidance: line
  process_noise_density: 1.0e-6  # what the filter assumes
target_body:
  inertia: [4.0, 6.5, 9.0, 0.0, 0.0, 0.0]
  random_rate: 0.0873
  box: [1.0, 0.8, 0.6]
attitude: {period: 1.0}

tag_names: [front, back, left, right, top, bottom]
tags:
  front: {id: 0, size: 0.3, position: [0.5, 0.0, 0.0], rotation: [0.5, 0.5, 0.5, 0.5]}
  back: {id: 1, size: 0.3, position: [-0.5, 0.0, 0.0], rotation: [0.5, -0.5, -0.5, 0.5]}
  left: {id: 2, size: 0.3, position: [0.0, 0.4, 0.0], rotation: [0.0, 0.707107, 0.707107, 0.0]}
  right: {id: 3, size: 0.3, position: [0.0, -0.4, 0.0], rotation: [0.707107, 0.0, 0.0, 0.707107]}
  top: {id: 4, size: 0.3, position: [0.0, 0.0, 0.3]}
  bottom: {id: 5, size: 0.3, position: [0.0, 0.0, -0.3], rotation: [1.0, 0.0, 0.0, 0.0]}

sensor_names: [camera]
sensors:
  camera:
    type: Keypoints
    rotation: [0.5, 0.5, 0.5, 0.5]  # its z looks along the body's x
    lever_arm: [0.0, 0.05, 0.0]
    bearing: {period: 0.2}
    range: {period: 0.0}
    camera: {intrinsics: [1200.0, 1200.0, 959.5, 599.5]}
    pixel: {stddev: 0.3, wild_fraction: 0.02}

filter:
  target_body:
    noise_density: 1.0e-8  # nothing but the gravity gradient turns the simulated box
    port: {position: [0.5, 0.0, 0.0]}
