"""A stationary kernel with a curve and a length for each input. It does best with few runs for their inputs."""
