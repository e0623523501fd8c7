/**:
  ros__parameters:
    initial.position: [10.296768001436126, -98.05271710302613, 418.25216750776826]
    initial.position_stddev: 100.0
    initial.velocity: [-0.1027881871299033, -0.057445890574287096, 0.11783748228060992]
    initial.velocity_stddev: 0.1
