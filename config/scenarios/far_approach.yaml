# How an inspection begins: bearings alone from 30 km behind a target at 550 km, for four orbits
# with J2, drag and eclipses. The chaser has GNSS and a star tracker, and knows the target's orbit
# once, from a catalogue. It drifts in on a spiral about the V-bar, and three burns slow it.
duration: 23000.0
score: [11500.0, 23000.0]
orbit: {perigee_altitude: 550000.0, inclination_deg: 97.6, j2: true, sun_beta_deg: 20.0}
chaser:
  position: [-30000.0, 0.0, 700.0]
  velocity: [1.2, 0.4, 0.0]
  position_stddev: 20.0
  velocity_stddev: 0.01
  mass: 150.0
  process_noise_density: 1.0e-6  # what the filter assumes
manoeuvres: {count: 3, start: 5700.0, interval: 5700.0, delta_v: [0.05, 0.1, 0.0]}
drag: {density: 3.0e-13, density_spread: 0.3}  # about 2e-7 m/s² between the two
# Bearings take their scale from the burns, so the range is known about as well as the Δv is.
# Here an accelerometer measures that.
thrust: {period: 10.0, scale_stddev: 0.003, pointing_stddev: 0.005}

ephemeris: {period: 0.0}
chaser_orbit: {period: 10.0, position_stddev: 3.0, velocity_stddev: 0.02}
target_orbit:
  period: 1.0e+7  # once
  position_stddev: [3000.0, 200.0, 100.0]
  velocity_stddev: [0.2, 0.2, 0.1]
prior: {from_orbits: true}
attitude: {period: 10.0, frame: inertial, stddev: 5.0e-5}

sensor:
  rotation: [0.5, 0.5, 0.5, 0.5]  # it looks forward
  lever_arm: [0.5, 0.0, -0.2]
  needs_sunlight: true
bearing: {period: 10.0, distribution: gaussian, field_of_view: 0.2, stddev: 1.0e-4, bias_stddev: 1.0e-4}
range: {period: 0.0}

filter:
  acceleration: {stddev: 2.0e-7, correlation_time: 10000.0}
