# Bearings at 2 Hz, and every 3.3 s a sensor_msgs/Range that sees nothing under 260 m.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
bearing: {period: 0.5}
range: {topic: range, period: 3.3, offset: 0.7, limits: [260.0, 2000.0]}
