"""ROS 2 nodes and the processes around them. Only this package imports rclpy."""
