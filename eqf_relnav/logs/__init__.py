"""CSV logs and bags, to and from stamped inputs."""
