"""What a run of a study has to do, judged from the content of its folder."""

import os
import shlex
from dataclasses import dataclass, field
from typing import Any

from mcpipe.pipeline.jobs import Cutter, Job
from mcpipe.pipeline.stamps import figure_stamp, merged_is_current, summary_stamp
from mcpipe.pipeline.survey import Survey
from mcpipe.provenance import FORMAT_VERSION
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_batch_counts
from mcpipe.storage.store import BatchStore
from mcpipe.study.study import Study


@dataclass
class Work:
    """One experiment's part."""

    survey: Survey
    merge: bool
    plot: bool
    jobs: list[Job] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return sum(need.missing_seconds for need in self.survey.needs)


class Plan:
    """Making a plan writes nothing, and finds every mistake that can be found without a job."""

    def __init__(self, study: Study, slots: int, remote: bool = False) -> None:
        self.study, self.slots, self.remote = study, slots, remote
        self.folder = folder = Folder(study.folder)
        manifest = folder.read_manifest()  # refuses a folder of a newer format
        figures = study.settings.figures
        self.work: list[Work] = []
        for experiment in study.experiments:
            with study.locating("experiments", experiment.name):
                current = merged_is_current(folder, experiment)
                counts = merged_batch_counts(folder.merged(experiment.name)) if current else None
                survey = Survey(experiment, BatchStore(folder, experiment.name), counts)
                merge = bool(survey.missing_batches) or not current
                if merge:
                    survey.measure_costs()
                    survey.check_names()
            plot = merge or not figure_stamp(folder, experiment.name, figures).current
            self.work.append(Work(survey, merge, plot))
        cutter = Cutter(sum(work.seconds for work in self.work), slots, remote)
        for work in sorted(self.work, key=lambda work: -work.seconds):
            settings = work.survey.experiment.settings
            work.jobs = cutter.cut(
                work.survey.needs, settings.batches_per_job, settings.resources.time
            )
        self.idle = (
            not any(work.plot for work in self.work)
            and manifest_of(study) == manifest
            and summary_stamp(folder, study.names, figures).current
        )


def manifest_of(study: Study) -> dict[str, Any]:
    """The content of study.json."""
    here, path = study.folder.resolve(), study.path
    return {
        "format_version": FORMAT_VERSION,
        "study": study.name,
        "seed": str(study.settings.seed),
        "file": path and os.path.relpath(path.resolve(), here),
        "command": shlex.join(["mcpipe", "run", path.name]) if path else "mcpipe.run(study)",
        "text": study.text,
        "study_folder": os.path.relpath(study.base, here),
        "experiments": study.names,
        "overrides": study.overrides,
        "figures": study.settings.figures.model_dump(mode="json", exclude_defaults=True),
    }
