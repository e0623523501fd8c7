# How the target is turned at header.stamp. T is a frame that is fixed in the target.
# The status is the rotation's own, and may differ from that of the position.

uint8 WAITING=0     # no estimate yet: the numbers mean nothing
uint8 CONVERGING=1  # started, but unconfirmed or still wide
uint8 TRACKING=2    # orientations are being fused and the covariance is tight
uint8 COASTING=3    # nothing fused lately: prediction alone
uint8 LOST=4        # the measurements contradict the estimate: do not use it

std_msgs/Header header

geometry_msgs/Quaternion orientation  # R, from T to the orbital frame (header.frame_id)
geometry_msgs/Vector3 rate            # w in rad/s: relative to inertial space, in T's axes
float64[36] covariance                # of (delta, w), row by row, with R_true = R Exp(delta)
uint8 status
