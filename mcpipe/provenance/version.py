"""The release number."""

VERSION = "0.10.0"
