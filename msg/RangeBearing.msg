# A measurement of the target, taken by the chaser at header.stamp.
# header.frame_id gives the axes of the bearing: the orbital frame (target_lvlh, or empty),
# the chaser's body (chaser_body) or a mounted sensor (chaser_sensor).
std_msgs/Header header

geometry_msgs/Vector3 bearing  # unit vector from chaser to target; zero: not measured
float64 range                  # m; zero: not measured
float64 bearing_stddev         # rad per axis; zero: use the filter's setting
float64 range_stddev           # m; zero: use the filter's setting
