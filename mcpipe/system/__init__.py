"""The machine around mcpipe: its own files, other processes, and users' text files."""
