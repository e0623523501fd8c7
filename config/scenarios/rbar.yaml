# Up the R-bar from 500 m below a target at 1000 km, to arrive in one orbit; the paper's noise.
chaser:
  position: [0.0, 0.0, 500.0]
  velocity: [0.0, 0.0, -0.0792755]
  guidance: line
