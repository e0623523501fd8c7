# R-bar with a slowly spinning chaser and a mounted sensor; attitude falls between the stamps.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
attitude: {period: 0.7, spin: [0.004, -0.01, 0.02]}
filter:
  sensor: {rotation: [0.5, 0.5, 0.5, 0.5], lever_arm: [1.2, -0.4, 0.8]}
