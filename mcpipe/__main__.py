"""`python -m mcpipe`."""

from mcpipe.cli import main

main()
