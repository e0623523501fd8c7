# What the filter made of one measurement. header.stamp is the measurement's.
# Innovations are zero unless the outcome is FUSED, REJECTED or INHIBITED.

uint8 NOT_MEASURED=0
uint8 FUSED=1
uint8 REJECTED=2        # by the chi-squared gate
uint8 INHIBITED=3       # by the mode setting
uint8 USED_TO_START=4   # the filter started from it
uint8 KEPT_FOR_START=5  # the start needs the other type as well
uint8 NO_ATTITUDE=6     # its frame needs the chaser's attitude on both sides of the stamp
uint8 NO_EPHEMERIS=7

std_msgs/Header header

eqf_relnav/RelativeState state  # just after the measurement

geometry_msgs/Vector3 bearing_innovation  # rad, the arc from predicted to measured, orbital frame
float64[9] bearing_innovation_covariance  # rad^2, row by row; of rank 2
float64 bearing_nis                       # 2 degrees of freedom
uint8 bearing_outcome

float64 range_innovation           # m, measured less predicted
float64 range_innovation_variance  # m^2
float64 range_nis                  # 1 degree of freedom
uint8 range_outcome
