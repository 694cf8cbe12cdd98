"""`-v`, and the handler that prints log records on standard error."""

import logging
import traceback
from datetime import datetime

import click

from streamtag.cli.terminal import note

_LEVELS = (logging.NOTSET, logging.INFO, logging.DEBUG)


class _NoteHandler(logging.Handler):
    """Prints through `note`, which escapes the text and keeps it above a meter or a progress bar."""

    is_verbose = False

    def emit(self, record: logging.LogRecord) -> None:
        try:
            for line in self._verbose_lines(record) if self.is_verbose else [self._short_line(record)]:
                note(line, alarm=record.levelno >= logging.ERROR)
        except Exception:
            self.handleError(record)

    def _short_line(self, record: logging.LogRecord) -> str:
        prefix = "streamtag" if record.levelno >= logging.ERROR else "warning"
        return f"{prefix}: {record.getMessage()}"

    def _verbose_lines(self, record: logging.LogRecord) -> list[str]:
        time = datetime.fromtimestamp(record.created).time().isoformat("milliseconds")
        lines = [f"{time} {record.levelname:5} {record.getMessage()}"]
        if record.exc_info and record.exc_info[1]:
            from streamtag.transports.http.url import loggable  # slow to import

            # An exception may quote a stream or a URL. The indent keeps its text from passing for a record.
            text = "".join(traceback.format_exception(record.exc_info[1]))
            lines += (f"  {loggable(line)}" for line in text.splitlines())
        return lines


_HANDLER = _NoteHandler()


def _set_verbosity(context: click.Context, _option: click.Parameter, count: int) -> None:
    """Click calls this for the group and again for the command, and the two counts add up."""
    count = context.meta[__name__] = context.meta.get(__name__, 0) + count
    _HANDLER.is_verbose = count > 0
    logger = logging.getLogger("streamtag")
    logger.setLevel(_LEVELS[min(count, len(_LEVELS) - 1)])
    logger.addHandler(_HANDLER)


verbose_option = click.option(
    "-v",
    "--verbose",
    count=True,
    expose_value=False,
    callback=_set_verbosity,
    help="Log connections, retries and tracebacks; -vv adds details.",
)
