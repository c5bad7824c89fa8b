"""Sharing this machine's GPUs between jobs. On a cluster, its scheduler does that."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mcpipe.pipeline.snapshot import RunSnapshot
from mcpipe.system.locks import lock_at_once

_VISIBLE = "CUDA_VISIBLE_DEVICES"


def local_gpus() -> list[str]:
    if _VISIBLE in os.environ:
        return [device.strip() for device in os.environ[_VISIBLE].split(",") if device.strip()]
    return [str(i) for i, _ in enumerate(Path("/dev").glob("nvidia[0-9]*"))]


@contextmanager
def claim_gpus(run: RunSnapshot, count: int) -> Iterator[None]:
    """Reserve `count` free GPUs for this job, and name them in CUDA_VISIBLE_DEVICES."""
    devices = run.settings.gpus
    count = min(count, len(devices))
    if count == 0:
        yield
        return
    while True:
        with ExitStack() as held:
            claimed: list[str] = []
            for i, device in enumerate(devices):
                file = held.enter_context((run.path / f"gpu-{i}").open("w"))
                with suppress(BlockingIOError):
                    lock_at_once(file)
                    claimed.append(device)
                if len(claimed) == count:
                    os.environ[_VISIBLE] = ",".join(claimed)
                    yield
                    return
        time.sleep(0.1)  # the job before this one is still ending
