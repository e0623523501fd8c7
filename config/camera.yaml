# One navigation camera: fine bearings, and a coarse range from the target's apparent size.
# The sizes are typical, not those of any product. Copy this file and put in your data sheet's.
# Each stddev is 1σ per axis. When in doubt, state too much. docs/settings.md lists every setting.
/**:
  ros__parameters:
    sensor:
      # rotation: [0.0, 0.0, 0.0, 1.0]  # x, y, z, w, from chaser_sensor to the body
      # lever_arm: [0.0, 0.0, 0.0]  # m, from the centre of mass, in the body frame
      delay: 0.0  # s from the middle of the exposure to the stamp, where you know it
      delay_stddev: 0.02  # s: how well you know it
    bearing:
      stddev: 3.0e-4  # rad: the centroid's noise, half a pixel at 1024 pixels across 35°
      bias_stddev: 1.0e-3  # rad: alignment after launch, and the star tracker's bias
      wander_stddev: 2.0e-4  # rad: thermal distortion, and slow attitude errors
      wander_time: 300.0  # s
    range:  # of no effect if the camera gives bearings alone
      stddev_fraction: 0.02
      scale_stddev: 0.02  # how well the target's size is known
      wander_fraction: 0.01  # its outline changes with aspect and lighting
      wander_time: 120.0  # s
    target:
      offset_stddev: 0.3  # m from the centre of brightness to the centre of mass
      offset_time: 1000.0  # s: it moves with the Sun
    acceleration:
      stddev: 2.0e-6  # m/s²: differential drag at 400 km; above 700 km, 1.0e-7 covers it
      correlation_time: 10000.0  # s
    thrust:
      scale_stddev: 0.02
      pointing_stddev: 0.01  # rad
