"""The sink for packets: one tagged file a track."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import anyio.to_thread

from streamtag.errors import StreamtagError
from streamtag.events import Event, FileFinished
from streamtag.pipeline import Batches, BatchGenerator, Stage, linear
from streamtag.recording.naming import DEFAULT_TEMPLATE, Template
from streamtag.recording.recorder import Recorder
from streamtag.recording.splitter import RecordingOptions
from streamtag.transports.files.folder import Folder
from streamtag.transports.files.read import to_completion


def record(
    folder: str | os.PathLike[str],
    *,
    template: str = DEFAULT_TEMPLATE,
    skip_ads: bool = False,
    m4a: bool = False,
    read_titles: bool = True,
    on_finished: Callable[[FileFinished], object] | None = None,
) -> Stage[Event, Event]:
    """Write each track's packets to a tagged file of its own, and pass every event on.

    A `FileStarted` and a `FileFinished` announce each file. No file that exists is ever replaced.

    Args:
        folder: It is made if it is missing.
        template: A file's name, without the extension, from `{artist}`, `{title}`, `{album}`, `{station}`,
            `{time:%Y-%m-%d}` and `{number}`. A `/` makes a subfolder.
        skip_ads: Leave out the tracks that are marked as adverts.
        m4a: Put AAC into `.m4a` files, which state their length, instead of leaving it in ADTS.
        read_titles: Take titles from the tags until the first `Track` comes, in case `tracks()` is missing.
        on_finished: Called with each `FileFinished`, including those that cannot be passed on because
            the pipeline was cancelled or left.
    """
    path = os.fspath(folder)
    if not path or "\0" in path:
        raise ValueError("the folder's name is empty, or holds a NUL")
    options = RecordingOptions(Folder(path), Template(template), skip_ads, read_titles, m4a)

    async def transform(batches: Batches[Event]) -> BatchGenerator[Event]:
        recorder = Recorder(options)

        async def do(work: Callable[[], None]) -> None:
            try:
                await to_completion(anyio.to_thread.run_sync(work))
            finally:
                for finished in recorder.take_finished():
                    if on_finished:
                        on_finished(finished)

        async def break_off() -> None:
            with suppress(StreamtagError):  # the first error is the one to raise; the file stays "unfinished"
                await do(partial(recorder.close, cut_short=True))

        await do(options.folder.prepare)
        try:
            async for batch in batches:
                recorder.waiting += batch
                while recorder.waiting:
                    await do(recorder.work)
                    yield recorder.take_events()
            await do(partial(recorder.close, cut_short=False))
        except Exception:
            await break_off()
            if events := recorder.take_events():
                yield events
            raise
        except BaseException:
            await do(partial(recorder.close, cut_short=True))
            raise
        if events := recorder.take_events():
            yield events

    return Stage(linear(transform), needs_packets="record")
