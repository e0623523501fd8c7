# All that the node is told: which topics the sensors are on, where they sit, and their data sheets.
/**:
  ros__parameters:
    chaser.mass: 100.0
    thrust.scale_stddev: 0.02
    thrust.pointing_stddev: 0.01

    sensor_names: [camera, lidar]
    sensors:
      camera:
        topic: camera/direction
        type: Vector3Stamped
        rotation: [-0.70710678, 0.0, 0.0, 0.70710678]  # its z looks along the body's y
        lever_arm: [0.2, 0.8, 0.0]
        bearing.stddev: 0.001
        bearing.bias_stddev: 0.003
      lidar:
        topic: lidar/range
        type: Range
        lever_arm: [-0.2, 0.8, 0.0]
        range.stddev: 0.01
        range.stddev_fraction: 0.001
        range.bias_stddev: 0.02
        range.scale_stddev: 0.002

    # Each orbit is good to 3 m and 1 cm/s, with new errors in every message.
    ephemeris.position_stddev: 3.0
    ephemeris.omega_stddev: 2.0e-9
    ephemeris.correlation_time: 0.25

    # Differential drag at 400 km.
    acceleration.stddev: 2.0e-6
    acceleration.correlation_time: 3000.0

    # This simulation's gravity ends at J2. Leave this out for a real flight.
    gravity.unmodelled: "off"
