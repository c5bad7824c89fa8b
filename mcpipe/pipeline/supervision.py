"""Running the part of a job that may call the user's code in a child process."""

import os
import signal
import sys
from collections.abc import Callable

import numpy as np

from mcpipe.pipeline.stopping import stopping
from mcpipe.system.output import BoundedOutput
from mcpipe.system.process_tree import ProcessTree
from mcpipe.system.processes import end_with_parent, exit_after


def supervise(work: Callable[[], int | None], output: BoundedOutput, grace: int) -> int:
    """Run `work` in a forked child. Return its exit status, which is negative after a signal.

    Ctrl-C and SIGTERM are forwarded to the child. `grace` seconds later, it is killed together with
    every process that it started.
    """
    sys.stdout.flush()
    process_tree, (printed, printing) = ProcessTree(), os.pipe()
    child = os.fork()
    if child == 0:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(printing, stream.fileno())
        os.close(printed)
        os.close(printing)
        os.environ.update(process_tree.mark)
        end_with_parent(signal.SIGTERM)
        stopping.leave_children_alone()
        np.random.seed()  # or else every job of a pool would continue one stream
        exit_after(work)
    os.close(printing)
    with stopping.forwarded_to(child, process_tree, grace), process_tree.guarded(child):
        status = os.waitstatus_to_exitcode(output.relay(printed, child))
        os.close(printed)
        if status or stopping.received:
            process_tree.end()
    return status
