# The sensor and force errors that the filter estimates, at header.stamp.
# The four arrays have one entry for each number, in the same order. They are empty if no
# error is stated in the settings.
std_msgs/Header header

string[] name     # such as range.bias or sensors.camera.bearing.bias.x
string[] unit     # SI; empty for a fraction
float64[] value   # beyond the known part that the settings give
float64[] stddev
