"""Running a paused parser's jobs, with or without an event loop; and the thread that a demuxer runs in."""

import threading
from collections.abc import Callable
from queue import SimpleQueue

import anyio
import anyio.lowlevel
import anyio.to_thread

from streamtag.parsers.ffmpeg.job import Job, NoDemuxerError
from streamtag.parsers.output import ParserJob, Pause
from streamtag.parsers.spool import SpoolJob
from streamtag.sources.spool_file import SpoolFile
from streamtag.transports.files.read import to_completion
from streamtag.transports.wakeup import threadsafe


class JobRunner:
    """Runs the jobs of one parser, a step at a time. Close it, or its thread waits for ever.

    A demuxer waits for its input inside FFmpeg, for as long as the source lasts. So it gets a thread of its
    own, and takes none from a pool.
    """

    __slots__ = ("_spool", "_thread")

    def __init__(self) -> None:
        self._thread: _DemuxerThread | None = None
        self._spool: SpoolFile | None = None

    async def step(self, job: ParserJob) -> None:
        """Run the job until it pauses or finishes."""
        if isinstance(job, Pause):
            await anyio.lowlevel.checkpoint()
        elif isinstance(job, SpoolJob):
            await anyio.lowlevel.checkpoint_if_cancelled()
            self._spool = self._spool or SpoolFile()
            await to_completion(anyio.to_thread.run_sync(self._spool.run, job))
        else:
            await self._step_demuxer(job)

    async def _step_demuxer(self, job: Job) -> None:
        if self._thread and self._thread.job is not job:
            await self._stop_demuxer()
        thread = self._thread = self._thread or _DemuxerThread(job)
        paused = anyio.Event()
        thread.resume(threadsafe(paused.set))
        await paused.wait()
        thread.raise_if_crashed()

    def step_blocking(self, job: ParserJob) -> None:
        if isinstance(job, SpoolJob):
            self._spool = self._spool or SpoolFile()
            self._spool.run(job)
        elif isinstance(job, Job):
            self._step_demuxer_blocking(job)

    def _step_demuxer_blocking(self, job: Job) -> None:
        if self._thread and self._thread.job is not job:
            self.close()
        thread = self._thread = self._thread or _DemuxerThread(job)
        paused = threading.Event()
        thread.resume(paused.set)
        paused.wait()
        thread.raise_if_crashed()

    async def aclose(self) -> None:
        spool, self._spool = self._spool, None
        try:
            if spool:  # freeing gigabytes takes a while
                await to_completion(anyio.to_thread.run_sync(spool.close))
        finally:
            await self._stop_demuxer()

    async def _stop_demuxer(self) -> None:
        """The demuxer's input ends at once, so the wait is short. It cannot be cancelled."""
        thread, self._thread = self._thread, None
        if thread:
            ended = anyio.Event()
            thread.stop(threadsafe(ended.set))
            try:
                await to_completion(ended.wait())
            finally:
                if ended.is_set():
                    thread.join()

    def close(self) -> None:
        if self._spool:
            self._spool.close()
        thread, self._thread = self._thread, None
        if thread:
            thread.stop(lambda: None)
            thread.join()


class _DemuxerThread(threading.Thread):
    """Each message that it gets is a function to call when it next pauses. After `stop`, that is its end."""

    def __init__(self, job: Job) -> None:
        super().__init__(name="streamtag-demuxer", daemon=True)
        self.job = job
        self._messages: SimpleQueue[tuple[Callable[[], None], bool]] = SimpleQueue()
        self._notify: Callable[[], None] = lambda: None
        self._is_last_message = self._is_stopping = False
        self._crash: Exception | None = None
        self.start()

    def resume(self, on_pause: Callable[[], None]) -> None:
        self._messages.put((on_pause, False))

    def stop(self, on_end: Callable[[], None]) -> None:
        self._is_stopping = True
        self._messages.put((on_end, True))

    def raise_if_crashed(self) -> None:
        if self._crash:
            raise self._crash

    def run(self) -> None:
        self._notify, self._is_last_message = self._messages.get()
        try:
            self._demux()
        except Exception as error:
            self._crash = error
        self.job.finished = True
        while self._pause():
            pass
        self._notify()

    def _demux(self) -> None:
        try:
            from streamtag.sources.ffmpeg.pyav import demux
        except ImportError:
            self.job.error = NoDemuxerError(
                f"reading {self.job.demuxer.label} needs PyAV: `pip install av`, "
                "or install the extra streamtag[av]"
            )
        else:
            demux(self.job, self._pause, lambda: self._is_stopping)

    def _pause(self) -> bool:
        """Let the parser run. False if it will not run again."""
        if not self._is_last_message:
            self._notify()
            self._notify, self._is_last_message = self._messages.get()
        return not self._is_last_message
