/**:
  ros__parameters:
    sensor.lever_arm: [1.2, -0.4, 0.8]
    sensor.rotation: [0.5, 0.5, 0.5, 0.5]
