# R-bar with every input up to 25 s late, and so out of order.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
faults: {max_delay: 25.0}
