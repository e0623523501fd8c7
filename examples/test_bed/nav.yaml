# What a lab knows of its test bed before it has calibrated anything.
/**:
  ros__parameters:
    environment: test_bed            # so there is no orbit to publish
    frames.inertial: room
    topics.attitude: /imu/attitude
    topics.force: /control/wrench
    chaser.mass: 15.0                # kg
    target_body.estimate: true       # the camera gives a whole pose
    sensor_names: [camera]
    sensors:
      camera:
        topic: /camera/tag_pose
        type: PoseStamped
        frame: camera_optical
        rotation: [-0.5, 0.5, -0.5, 0.5]   # it looks along the body's x axis
        lever_arm: [0.15, 0.0, 0.1]        # m, in the body
        marker.position: [0.2, 0.0, 0.1]   # m, in the target's frame
    truth.chaser: /mocap/chaser      # only `calibrate` and `replay` read these two
    truth.target: /mocap/target
