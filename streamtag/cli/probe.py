"""`streamtag probe`."""

import json
import os
from functools import partial
from typing import Any

import anyio.lowlevel
import click

import streamtag as st
from streamtag.cli.batch import BatchReport, find_inputs
from streamtag.cli.options import (
    SECONDS,
    HttpFlags,
    http_options,
    insecure_option,
    json_option,
    no_follow_option,
    usage_errors,
)
from streamtag.cli.running import leave, run
from streamtag.cli.terminal import wait_for_output


@click.command()
@click.argument("targets", metavar="TARGET...", nargs=-1, required=True)
@json_option
@click.option(
    "--verify", is_flag=True, help="Read all the audio, to check its checksums and measure it exactly."
)
@click.option(
    "--pictures", metavar="FOLDER", type=click.Path(file_okay=False), help="Save the pictures here."
)
@click.option(
    "--wait",
    type=SECONDS,
    default=10.0,
    show_default=True,
    metavar="S",
    help="On a live stream, wait S seconds for a title.",
)
@no_follow_option
@http_options
@insecure_option
def probe(
    targets: tuple[str, ...],
    as_json: bool,
    verify: bool,
    pictures: str | None,
    wait: float,
    follow_playlists: bool,
    flags: HttpFlags,
    insecure: bool,
) -> None:
    """Print tags and properties.

    A TARGET is a file, a folder, a URL, or - for standard input.
    """
    from streamtag.cli.summary import summary_lines  # these load the parsers
    from streamtag.probing.pictures import save_pictures
    from streamtag.probing.probe import probe_if_media

    with usage_errors():
        arguments = flags.checked_arguments()
    report = BatchReport(as_json)

    async def summarise(target: str, is_named: bool) -> st.Summary:
        await anyio.lowlevel.checkpoint()
        if os.path.isfile(target):  # noqa: ASYNC240  A thread for each would take longer than the probe.
            read = partial(
                st.probe_file,
                encoding=flags.encoding,
                verify=verify,
                formats=arguments["formats"],
                ffmpeg_demuxers=flags.ffmpeg_demuxers,
            )
            # A playlist is followed only if it is named, not if it lies in a folder.
            if summary := probe_if_media(target, read) if is_named else read(target):
                return summary
        with usage_errors():
            return await st.probe(
                target,
                verify=verify,
                wait=wait,
                follow_playlists=follow_playlists,
                insecure=insecure,
                **arguments,
            )

    async def work() -> None:
        for each in find_inputs(targets):
            await wait_for_output()
            try:
                summary = await summarise(*each)
            except st.StreamtagError as error:
                report.error(each, error)
                continue
            saved = list(save_pictures(summary, pictures)) if pictures else []
            if as_json:
                report.result(json.dumps(_with_paths(summary.to_json(), saved)))
            else:
                report.result("\n".join(summary_lines(summary, saved)))
        report.conclude()

    leave(run(work) or report.status)


def _with_paths(line: dict[str, Any], saved: list[str]) -> dict[str, Any]:
    for picture, path in zip(line["pictures"], saved, strict=False):
        picture["path"] = path
    return line
