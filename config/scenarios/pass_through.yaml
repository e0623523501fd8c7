# Up the R-bar and on through r = 0, at 500 s exactly.
duration: 600.0
score: [450.0, 550.0]
chaser:
  position: [0.0, 0.0, 40.0]
  velocity: [0.0, 0.0, -0.08]
  guidance: line
