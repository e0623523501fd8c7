# The chaser relative to the target at header.stamp, in the orbital frame (header.frame_id).

uint8 WAITING=0     # no estimate yet: the numbers mean nothing
uint8 CONVERGING=1  # started, but unconfirmed or still wide
uint8 TRACKING=2    # measurements are being fused and the covariance is tight
uint8 COASTING=3    # nothing fused lately: prediction alone
uint8 LOST=4        # the measurements contradict the estimate: do not use it

std_msgs/Header header

geometry_msgs/Point position    # m, from target to chaser
geometry_msgs/Vector3 velocity  # m/s, the rate of position as seen in the rotating frame
float64[36] covariance          # of (position, velocity), row by row, in m and m/s
uint8 status
