"""The sink for packets: one tagged file a track, or a file a period."""

import os
from collections.abc import Callable
from contextlib import suppress

import anyio.to_thread

from streamtag.errors import StreamtagError
from streamtag.events import Event, FileFinished, FileSkipped
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.recording.naming import DEFAULT_TEMPLATE, PERIOD_TEMPLATE, Template
from streamtag.recording.options import RecordingOptions
from streamtag.recording.recorder import Recorder
from streamtag.transports.files.folder import Folder
from streamtag.transports.files.read import to_completion


def record(
    folder: str | os.PathLike[str],
    *,
    template: str = DEFAULT_TEMPLATE,
    every: float | None = None,
    shift: float = 0.0,
    skip_ads: bool = False,
    skip_partial: bool = False,
    skip_existing: bool = False,
    m4a: bool = False,
    read_titles: bool = True,
    on_finished: Callable[[FileFinished], object] | None = None,
    on_skipped: Callable[[FileSkipped], object] | None = None,
) -> Stage[Event, Event]:
    """Write each track's packets to a tagged file of its own, and pass every event on.

    A `FileStarted` and a `FileFinished` announce each file. No file that exists is ever replaced.
    If no source brings audio that can be written, it raises `FormatError`.

    Args:
        folder: It is made if it is missing.
        template: A file's name, without the extension, from `{artist}`, `{title}`, `{album}`, `{station}`,
            `{time:%Y-%m-%d}` and `{number}`. A `/` makes a subfolder. With `every`, the default
            is `{station} {time}`.
        every: Write a file for each period of this many seconds instead, with a cue sheet of its tracks.
            A live stream is cut at the local clock's round times.
        shift: Cut this many seconds after each title, or before it if negative.
        skip_ads: Leave out the tracks that are marked as adverts.
        skip_partial: Leave out the tracks that were joined late or cut short.
        skip_existing: Leave out the tracks of which the folder has a whole copy.
        m4a: Put AAC into `.m4a` files, which state their length, instead of leaving it in ADTS.
        read_titles: Take titles from the tags until the first `Track` comes, in case `tracks()` is missing.
        on_finished: Called with each `FileFinished`, including those that cannot be passed on because
            the pipeline was cancelled or left.
        on_skipped: Likewise, with each `FileSkipped`.
    """
    path = os.fspath(folder)
    if not path or "\0" in path:
        raise ValueError("the folder's name is empty, or holds a NUL")
    if every is not None and template == DEFAULT_TEMPLATE:
        template = PERIOD_TEMPLATE
    options = RecordingOptions(
        folder=Folder(path),
        template=Template(template),
        every=every,
        shift=shift,
        skip_ads=skip_ads,
        skip_partial=skip_partial,
        skip_existing=skip_existing,
        reads_titles=read_titles,
        m4a=m4a,
    )

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        recorder = Recorder(options)

        async def do(work: Callable[[], None]) -> None:
            try:
                await to_completion(anyio.to_thread.run_sync(work))
            finally:
                for outcome in recorder.take_outcomes():
                    if on_finished and isinstance(outcome, FileFinished):
                        on_finished(outcome)
                    elif on_skipped and isinstance(outcome, FileSkipped):
                        on_skipped(outcome)

        async def break_off() -> None:
            with suppress(StreamtagError):  # the first error is the one to raise; the file stays "unfinished"
                await do(recorder.break_off)

        await do(options.folder.prepare)
        try:
            async for batch in batches:
                recorder.waiting += batch
                while recorder.has_work:
                    await do(recorder.work)
                    yield recorder.take_events()
            await do(recorder.end)
            while recorder.has_work:
                yield recorder.take_events()
                await do(recorder.work)
        except Exception:
            await break_off()
            if events := recorder.take_events():
                yield events
            raise
        except BaseException:
            await do(recorder.break_off)
            raise
        if events := recorder.take_events():
            yield events

    return Stage(linear(transform), needs_packets="record")
