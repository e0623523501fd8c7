# Through the perigee of an orbit with e = 0.7, with an ephemeris once a minute.
duration: 3000.0
score: [630.0, 3000.0]
orbit: {eccentricity: 0.7, true_anomaly_deg: -80.0}
chaser:
  position: [500.0, 0.0, 0.0]
  velocity: [0.0, 0.0, -0.2490513]
ephemeris: {period: 60.0}
