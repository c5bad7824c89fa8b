"""What made a result: the release, the machine, and digests of its inputs."""

from mcpipe.provenance.origin import FORMAT_VERSION, provenance, release, release_of

__all__ = ["FORMAT_VERSION", "provenance", "release", "release_of"]
