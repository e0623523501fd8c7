# The sensors of camera.yaml and lidar.yaml together, each with errors of its own. Those files say
# what the values stand for. A measurement belongs to the sensor that its frame_id names, and
# needs chaser/attitude. Copy this file and put in your mounts and your data sheets' sizes.
/**:
  ros__parameters:
    sensor_names: [camera, lidar]
    sensors:
      camera:
        frame: camera
        # rotation: [0.0, 0.0, 0.0, 1.0]  # x, y, z, w, from that frame to the body
        # lever_arm: [0.0, 0.0, 0.0]  # m, from the centre of mass, in the body frame
        delay: 0.0
        delay_stddev: 0.02
        bearing:
          stddev: 3.0e-4
          bias_stddev: 1.0e-3
          wander_stddev: 2.0e-4
          wander_time: 300.0
        range:
          stddev_fraction: 0.02
          scale_stddev: 0.02
          wander_fraction: 0.01
          wander_time: 120.0
        target:
          offset_stddev: 0.3
          offset_time: 1000.0
      lidar:
        frame: lidar
        # rotation: [0.0, 0.0, 0.0, 1.0]
        # lever_arm: [0.0, 0.0, 0.0]
        delay: 0.0
        delay_stddev: 0.01
        bearing:
          stddev: 1.0e-3
          bias_stddev: 1.0e-3
          wander_stddev: 3.0e-4
          wander_time: 60.0
        range:
          stddev: 0.02
          stddev_fraction: 2.0e-4
          bias: 0.0
          bias_stddev: 0.02
          scale_stddev: 5.0e-4
          wander_stddev: 0.01
          wander_time: 60.0
        target:
          offset_stddev: 0.02
    acceleration:
      stddev: 2.0e-6
      correlation_time: 10000.0
    thrust:
      scale_stddev: 0.02
      pointing_stddev: 0.01
