# One camera whose tags apriltag_ros finds. docs/pixels.md goes through it.
# The sizes are typical, not those of any product. Copy this file and put in your own.
# Each stddev is 1σ per axis. When in doubt, state too much. docs/settings.md lists every setting.
/**:
  ros__parameters:
    target_body:
      estimate: true
      model_stddev: 0.001  # m: how well the corners are where you say
      port:
        position: [0.0, 0.0, 0.0]  # m, in T
    tag_names: [port]
    tags:
      port:
        id: 0
        size: 0.16  # m: the edge of the black square
        position: [0.0, 0.0, 0.0]  # m, of its centre in T
        rotation: [0.0, 0.0, 0.0, 1.0]  # tag to T. Upright, it has x right, y up and z out of it
    sensor_names: [camera]
    sensors:
      camera:
        type: AprilTagDetectionArray
        topic: detections
        camera_info: camera_info
        frame: camera_optical_frame  # as in the image's header. Publish its mount on /tf_static
        delay_stddev: 0.01  # s: how well the stamp is that of the middle of the exposure
        pixel:
          stddev: 0.3  # px
        bearing:  # all corners of an image share these
          bias_stddev: 2.0e-3  # rad: the alignment, and the principal point
          wander_stddev: 2.0e-4  # rad: thermal distortion, and slow attitude errors
          wander_time: 60.0  # s
        range:
          scale_stddev: 0.003  # the focal length, and the printed size
