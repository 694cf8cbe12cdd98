"""`streamtag analyze`."""

import json
import os
from dataclasses import replace

import click

import streamtag as st
from streamtag.cli.batch import BatchReport, Input, find_inputs
from streamtag.cli.options import (
    HttpFlags,
    http_options,
    input_format_option,
    insecure_option,
    json_option,
    usage_errors,
)
from streamtag.cli.progress import FilesProgress
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import wait_for_output
from streamtag.stages.audio import MOST_PEAKS, loudness_meter


@click.command()
@click.argument("targets", metavar="TARGET...", nargs=-1, required=True)
@json_option
@click.option(
    "--peaks",
    type=click.IntRange(1, MOST_PEAKS),
    default=1000,
    show_default=True,
    metavar="N",
    help="How many values the waveform has.",
)
@click.option(
    "--waveform",
    metavar="PATH",
    help="Save the waveform as a picture: in this .png file, or one for each input in this folder.",
)
@click.option("--follow-playlists", is_flag=True, help="Follow a playlist or a capture that you name.")
@input_format_option
@http_options
@insecure_option
def analyze(
    targets: tuple[str, ...],
    as_json: bool,
    peaks: int,
    waveform: str | None,
    follow_playlists: bool,
    input_format: tuple[str, int, int] | None,
    flags: HttpFlags,
    insecure: bool,
) -> None:
    """Measure loudness, exact duration, checksum and waveform.

    A TARGET is a file, a folder, a URL, or - for standard input.
    """
    from streamtag.analysis.analyze import run_analysis  # these load the parsers
    from streamtag.cli.summary import analysis_rows, summary_lines
    from streamtag.sources.source import settings_for

    with usage_errors():
        arguments = {
            **flags.checked_arguments(),
            "raw": input_format,
            "reconnect": False,
            "insecure": insecure,
        }
    _check_waveform(waveform, targets)
    inputs, report = list(find_inputs(targets)), BatchReport(as_json)
    bar = FilesProgress([each.target for each in inputs])

    async def measure(each: Input) -> "st.Analysis":
        follows = follow_playlists and each.is_named
        with usage_errors():
            settings = settings_for(each.target, follow_playlists=follows, **arguments)
        with bar.showing(each.target):
            return await run_analysis(each.target, replace(settings, tee=bar.advance), peaks)

    async def work() -> None:
        loudness_meter()  # without SciPy, fail once and not for each file
        for each in inputs:
            await wait_for_output()
            try:
                result = await measure(each)
            except st.StreamtagError as error:
                report.error(each, error)
                continue
            saved = _save_waveform(result, waveform) if waveform else None
            if as_json:
                report.result(json.dumps(result.to_json() | ({"waveform": saved} if saved else {})))
            else:
                report.result("\n".join(summary_lines(result, [], analysis_rows(result, saved))))
        report.conclude()

    leave(run(work) or report.status)


def _is_one_picture(path: str) -> bool:
    return path.lower().endswith(".png") and not os.path.isdir(path)


def _check_waveform(path: str | None, targets: tuple[str, ...]) -> None:
    if path is None or os.path.isdir(path):
        return
    if not _is_one_picture(path):
        if os.path.exists(path) or path.lower().endswith((".svg", ".jpg", ".jpeg", ".gif", ".webp", ".pdf")):
            raise click.UsageError("--waveform takes a .png file or a folder")
    elif len(targets) > 1 or os.path.isdir(targets[0]):
        raise click.UsageError("with several inputs, --waveform takes a folder")


def _save_waveform(result: "st.Analysis", path: str) -> str:
    from streamtag.probing.pictures import picture_path, save_picture

    if not _is_one_picture(path):
        path = picture_path(path, result.source, result.sha256, "png")
    save_picture(path, result.waveform_png())
    return path
