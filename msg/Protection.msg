# Bounds on the errors of relnav/state and relnav/target at header.stamp. An error is beyond its bound
# with a chance of at most protection.risk, even while a stated disturbance is still unnoticed.
# Each is infinite unless its estimate is tracking or coasting.

std_msgs/Header header

geometry_msgs/Vector3 position  # m, on each axis of the orbital frame (header.frame_id)
geometry_msgs/Vector3 velocity  # m/s, likewise
float64 attitude                # rad, on the whole angle of the target's
