# The target's orbit at header.stamp, in the axes of its own orbital frame.
# target_lvlh has x along-track, y against the orbit normal and z toward Earth.
# A circular orbit of radius a and mean motion n has omega (0, -n, 0) and position (0, 0, -a).
std_msgs/Header header

geometry_msgs/Vector3 omega     # rad/s, the frame's rate with respect to inertial space
geometry_msgs/Vector3 alpha     # rad/s^2, the rate of omega
geometry_msgs/Vector3 position  # m, from Earth's centre to the target
geometry_msgs/Vector3 pole      # unit vector along Earth's spin axis; zero: no J2
