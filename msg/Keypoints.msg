# The known points of the target that one image shows. It may show none.
# frame_id is the camera's optical frame: x right, y down and z forward.
std_msgs/Header header

int32[] ids       # Each point's place in target_body.keypoints. The corners of the tags follow those.
float64[] pixels  # u and v of each point in turn. (0, 0) is the centre of the top left pixel.
float64[] stddev  # In pixels per axis, for each point. Empty or zero: the setting pixel.stddev.
