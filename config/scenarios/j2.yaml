# A whole orbit with J2, about 600 m apart and out of plane, with an ephemeris every 10 s.
duration: 5800.0
score: [600.0, 5800.0]
orbit: {perigee_altitude: 600000.0, inclination_deg: 60.0, j2: true}
chaser:
  position: [550.0, 250.0, 0.0]
  velocity: [0.0, 0.1, -0.25]
  process_noise_density: 1.0e-6  # what the filter assumes; over a whole orbit it matters
ephemeris: {period: 10.0}
