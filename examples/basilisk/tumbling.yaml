# All that the node is told of the target that tumbles. Its inertia is not among it.
/**:
  ros__parameters:
    chaser.mass: 100.0
    thrust.scale_stddev: 0.02
    thrust.pointing_stddev: 0.01
    target_body:
      estimate: true
      centre_of_mass_stddev: 0.1
      port.position: [1.0, 0.0, 0.0]
    sensor_names: [lidar]
    sensors:
      lidar:
        topic: lidar/pose
        type: PoseStamped
        lever_arm: [-0.4, 0.3, 0.0]
        marker.position: [0.7, 0.4, 0.0]
        bearing.stddev: 0.003
        range.stddev_fraction: 0.005
        orientation.stddev: 0.035
    # Each orbit is good to 3 m and 1 cm/s, with new errors in every message.
    ephemeris.position_stddev: 3.0
    ephemeris.omega_stddev: 2.0e-9
    ephemeris.correlation_time: 0.25
    # Differential drag at 400 km.
    acceleration.stddev: 2.0e-6
    acceleration.correlation_time: 3000.0
    # This simulation's gravity ends at J2. Leave this out for a real flight.
    gravity.unmodelled: "off"
