"""A stationary kernel with a warp and a length scale for each input. It does best with few runs for their inputs."""
