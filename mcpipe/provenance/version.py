"""The release number."""

VERSION = "0.14.0"
