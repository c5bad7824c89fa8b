"""Importance sampling of a rare event, among the standard normals behind the inputs."""
