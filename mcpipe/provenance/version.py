"""The release number."""

VERSION = "0.8.0"
