# One scanning lidar that tracks a reflector: bearings and fine ranges, within some hundred metres.
# The sizes are typical, not those of any product. Copy this file and put in your data sheet's.
# Each stddev is 1σ per axis. When in doubt, state too much. docs/settings.md lists every setting.
/**:
  ros__parameters:
    sensor:
      # rotation: [0.0, 0.0, 0.0, 1.0]  # x, y, z, w, from chaser_sensor to the body
      # lever_arm: [0.0, 0.0, 0.0]  # m, from the centre of mass, in the body frame
      delay: 0.0  # s from the middle of the scan to the stamp, where you know it
      delay_stddev: 0.01  # s: how well you know it
    bearing:
      stddev: 1.0e-3  # rad
      bias_stddev: 1.0e-3  # rad: alignment after launch, and the star tracker's bias
      wander_stddev: 3.0e-4  # rad: the scanner's drift, and slow attitude errors
      wander_time: 60.0  # s
    range:
      stddev: 0.02  # m: a data sheet's "precision" or "repeatability"
      stddev_fraction: 2.0e-4
      bias: 0.0  # m by which it reads long, where you have measured that
      bias_stddev: 0.02  # m: a data sheet's "accuracy", which is often given as 3σ
      scale_stddev: 5.0e-4
      wander_stddev: 0.01  # m: with temperature, and the strength of the return
      wander_time: 60.0  # s
    target:
      offset_stddev: 0.02  # m: how well the reflector's place is allowed for; without one, far more
    acceleration:
      stddev: 2.0e-6  # m/s²: differential drag at 400 km; above 700 km, 1.0e-7 covers it
      correlation_time: 10000.0  # s
    thrust:
      scale_stddev: 0.02
      pointing_stddev: 0.01  # rad
