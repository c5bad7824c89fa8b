"""Measure mcpipe's speed and memory. README.md in this folder says how, and lists the targets."""
