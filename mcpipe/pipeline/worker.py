"""What the rules' shell commands call: `python -m mcpipe.pipeline.worker RUN STEP NAME`."""

import contextlib
import faulthandler
import gc
import signal
import sys
import traceback
from pathlib import Path

from mcpipe.errors import McpipeError
from mcpipe.pipeline.frozen import FrozenRun


def perform(run: FrozenRun, step: str, name: str) -> None:
    """Each step imports only what it uses."""
    if step == "simulate":
        from mcpipe.pipeline.simulate import SimulationJob

        _imports_done()
        SimulationJob(run, name).run()
    elif step == "decide":
        from mcpipe.pipeline.jobs import plan_round

        _imports_done()
        plan_round(run, name)
    elif step == "merge":
        from mcpipe.pipeline.merging import merge_experiment

        _imports_done()
        merge_experiment(run, name)
    else:
        from mcpipe.fields import validate
        from mcpipe.pipeline import outputs
        from mcpipe.study.schema import FigureSettings

        _imports_done()
        settings = validate(FigureSettings, run.outline["figures"])
        if step == "plot":
            outputs.plot(run.folder, run.outline["experiments"][int(name)]["name"], settings)
        else:
            outputs.summarise(run.folder, settings)


def _imports_done() -> None:
    """Spare the collector the modules' objects, which would cost a fifth of the start-up."""
    gc.freeze()
    gc.enable()


def main(run_path: str, step: str, name: str) -> int:
    gc.disable()
    faulthandler.enable()
    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # save finished batches on the way out
    run = FrozenRun(Path(run_path).absolute())
    failure = run.path / "failures" / f"{step}-{name}.json"
    failure.unlink(missing_ok=True)  # of an earlier attempt
    try:
        perform(run, step, name)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        traceback.print_exc()
        message = str(error) if isinstance(error, McpipeError) else f"{step} failed: {error!r}"
        with contextlib.suppress(McpipeError):
            run.write(f"failures/{failure.stem}", message)
        return 1
    finally:
        gc.freeze()
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
