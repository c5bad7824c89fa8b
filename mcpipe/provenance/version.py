"""The release number."""

VERSION = "0.11.0"
