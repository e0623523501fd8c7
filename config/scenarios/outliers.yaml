# 5% wild bearings and ranges, a 300 s blackout, and a target that leaves the field of view.
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
faults: {wild_fraction: 0.05, blackout: [700.0, 1000.0]}
bearing: {boresight: [-1.0, 0.0, 0.0], field_of_view: 1.25}
