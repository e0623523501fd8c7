# From 3 km behind a target at 400 km, in three hops and a straight approach to contact, with J2
# and drag. A camera hands over to a lidar. Every error is on, at the sizes of camera_lidar.yaml.
duration: 4140.0
score: [120.0, 4140.0]
orbit: {perigee_altitude: 400000.0, j2: true}
chaser:
  position: [-3000.0, 0.0, 0.0]
  position_stddev: 20.0
  velocity_stddev: 0.02
  guidance: hops  # by way of 600 m, 120 m and 24 m
  process_noise_density: 1.0e-6  # what the filter assumes
drag: {density: 3.0e-12, density_spread: 0.3}  # about 2e-6 m/s² between the two
thrust: {scale_stddev: 0.02, pointing_stddev: 0.01}
ephemeris: {period: 10.0, position_stddev: 100.0, omega_stddev: 2.0e-8, alpha_stddev: 2.0e-11}
attitude: {period: 2.0}

sensor_names: [camera, lidar]
# Both look forward and 12° up, since the hops pass below the V-bar.
sensor: {rotation: [0.54952, 0.54952, 0.44499, 0.44499]}
bearing: {distribution: gaussian, field_of_view: 0.35}
sensors:
  camera:
    lever_arm: [1.0, 0.4, -0.3]
    active: [0.0, 3600.0]
    working_range: [50.0, 5000.0]
    delay: 0.1
    delay_stddev: 0.02
    bearing: {period: 2.0, stddev: 3.0e-4, bias_stddev: 1.0e-3, wander_stddev: 2.0e-4, wander_time: 300.0}
    range: {period: 2.0, stddev_fraction: 0.02, scale_stddev: 0.02, wander_fraction: 0.01, wander_time: 120.0}
    target: {offset_stddev: 0.3, offset_time: 1000.0}
  lidar:
    lever_arm: [1.2, -0.1, 0.1]
    active: [1900.0, 4140.0]
    working_range: [0.5, 300.0]
    delay: 0.05
    delay_stddev: 0.01
    bearing: {stddev: 1.0e-3, bias_stddev: 1.0e-3, wander_stddev: 3.0e-4, wander_time: 60.0}
    range:
      stddev: 0.02
      stddev_fraction: 2.0e-4
      bias: 0.05
      bias_stddev: 0.02
      scale_stddev: 5.0e-4
      wander_stddev: 0.01
      wander_time: 60.0
    target: {offset_stddev: 0.02}

filter:
  acceleration: {stddev: 2.0e-6, correlation_time: 10000.0}
