# R-bar, where the first bearing and the first range are wild.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
faults: {wild_first: true}
