"""Plain functions that tests in several folders share. Fixtures are in conftest.py."""

import mcpipe


def simulate(model, params=None, *, seed=1, cores=1, name="experiment", **keys):
    """The merged results of one experiment, run in this process. `keys` are the experiment's."""
    experiment = {"model": model, **keys}
    if params is not None:
        experiment["params"] = params
    return mcpipe.estimate(experiment, seed=seed, cores=cores, name=name)
