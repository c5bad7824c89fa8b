"""The release number."""

VERSION = "0.13.0"
