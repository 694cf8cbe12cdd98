"""The temporary file behind a parser's `Spool`."""

from typing import IO

from streamtag.errors import TransportError
from streamtag.parsers.spool import SpoolJob
from streamtag.transports.files.read import os_errors


class SpoolFile:
    """It has no name, so it goes when it is closed or the process dies. Its methods block."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._spool: object = None

    def run(self, job: SpoolJob) -> None:
        try:
            with os_errors(f"{'read' if job.wanted else 'write'} a temporary file"):
                file = self._open(job.spool)
                file.seek(job.offset)
                if job.wanted:
                    job.data = file.read(job.wanted)
                    if len(job.data) < job.wanted:
                        raise OSError("it has been cut short")
                else:
                    written = file.write(job.data)
                    while written < len(job.data):  # the next write says why
                        written += file.write(job.data[written:])
        except TransportError as error:
            job.error = error

    def _open(self, spool: object) -> IO[bytes]:
        if self._file is None or spool is not self._spool:
            import tempfile

            self.close()
            self._file, self._spool = tempfile.TemporaryFile(buffering=0), spool  # noqa: SIM115
        return self._file

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
