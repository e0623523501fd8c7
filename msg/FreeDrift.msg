# What happens if the chaser stops thrusting at header.stamp. Times are in seconds after that.

std_msgs/Header header

uint8 status              # as in RelativeState, of the estimate that the drift starts from
float64 radius            # m, of the keep-out sphere about the target's centre of mass
float64 horizon           # how far ahead the drift was followed
float64 closest_distance  # m, of the estimated path from that centre
float64 closest_time
float64 closest_stddev    # m, of that distance
float64 entry_chance      # an upper bound on the chance of entering the sphere
float64 entry_time        # from when that bound is over protection.risk; infinite if it never is
