"""Figures, tables and the report, from merged files alone."""

from mcpipe.pipeline.stamps import figure_stamp, summary_stamp
from mcpipe.storage.files import write_text
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import read_merged
from mcpipe.storage.summary import as_csv, as_latex, as_markdown
from mcpipe.study.schema import FigureSettings


def plot(folder: Folder, experiment: str, settings: FigureSettings) -> None:
    """Draw an experiment's figures, and remove those drawn before that no longer apply."""
    stamp, drawn = figure_stamp(folder, experiment, settings), []
    if settings.formats:
        from mcpipe.figures.draw import draw_all

        dataset, previews = read_merged(folder.merged(experiment)), folder.previews(experiment)
        drawn = draw_all(dataset, settings, folder.figures(experiment), previews)
    files = [path for figure in drawn for path in figure.files]
    for outdated in set(stamp.files) - set(files):
        outdated.unlink(missing_ok=True)
    shown = [
        {"image": f.files[0].relative_to(folder.path).as_posix(), "caption": f.caption}
        for f in drawn
    ]
    stamp.write(files, shown)


def summarise(folder: Folder, settings: FigureSettings) -> None:
    from mcpipe.figures.report import Section, render_report

    names = folder.require_results()
    stamp, sections = summary_stamp(folder, names, settings), []
    for name in names:
        figures = figure_stamp(folder, name, settings)
        images = [
            (folder.path / f["image"], f["caption"]) for f in figures.content if figures.current
        ]
        sections.append(Section.of(read_merged(folder.merged(name)), images, settings))
    rows = [row for section in sections for row in section.rows]
    manifest = folder.read_manifest() or {"study": folder.path.resolve().name}
    texts = (as_csv(rows), as_markdown(rows), as_latex(rows), render_report(manifest, sections))
    for path, text in zip(folder.summaries, texts, strict=True):
        write_text(path, text)
    stamp.write(folder.summaries)


def draw_and_summarise(folder: Folder, settings: FigureSettings) -> None:
    for name in folder.require_results():
        plot(folder, name, settings)
    summarise(folder, settings)
