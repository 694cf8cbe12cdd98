"""The kinds of target: telling them apart, naming them, and opening those that are objects."""

import inspect
import io
import os
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from typing import Any, Protocol, TypeAlias, TypeGuard

import anyio

from streamtag.transports.base import ByteReader
from streamtag.transports.files.objects import (
    call_method,
    check_file_object,
    is_file_object,
    open_file_object,
)
from streamtag.transports.files.read import open_standard_input
from streamtag.transports.http.url import has_scheme, redact
from streamtag.transports.iterable import open_iterable, within

_CLOSE_SECONDS = 5.0


class Readable(Protocol):
    """A binary file, blocking or async."""

    def read(self, size: int, /) -> bytes | Awaitable[bytes]: ...


Content: TypeAlias = bytes | bytearray | memoryview | Readable | AsyncIterable[bytes]
Factory: TypeAlias = Callable[[], Content | Awaitable[Content]]
Target: TypeAlias = str | os.PathLike[str] | Content | Factory


def is_file(target: object) -> bool:
    """Whether it is bytes or a file object."""
    return isinstance(target, bytes | bytearray | memoryview) or is_file_object(target)


def _is_content(target: object) -> bool:
    return is_file(target) or isinstance(target, AsyncIterable)


def is_address(target: object) -> TypeGuard[str | os.PathLike[str]]:
    """Whether it is a path, a URL or `-`."""
    return isinstance(target, str | os.PathLike) and not _is_content(target)


def is_factory(target: object) -> TypeGuard[Factory]:
    return callable(target) and not _is_content(target) and not is_address(target)


def check_target(target: object) -> None:
    if is_file_object(target):
        check_file_object(target)
    elif not (is_address(target) or _is_content(target) or callable(target)):
        raise TypeError(
            "a source must be a path, a URL, bytes, a binary file, an async iterable of bytes, "
            f"or a function that returns one, not {type(target).__name__}"
        )


def name_of(target: Target) -> str:
    if is_address(target):
        address = os.fspath(target)
        return address if os.path.lexists(address) else redact(address)
    # An upload's `name` may be its form field, and the `filename` of a `GzipFile` is deprecated.
    attributes = ("name", "path") if isinstance(target, io.IOBase) else ("filename", "name", "path")
    for attribute in attributes if is_file_object(target) else ():
        name = getattr(target, attribute, None)
        if isinstance(name, str | bytes | os.PathLike) and (text := os.fsdecode(name)):
            return redact(text) if has_scheme(text) else text
    return f"<{getattr(target, '__name__', type(target).__name__).strip('<>')}>"


def open_object(target: Any, idle_timeout: float | None) -> AbstractAsyncContextManager[ByteReader]:
    """For any target but a path or a URL."""
    if is_file(target):
        return open_file_object(target, idle_timeout)
    if isinstance(target, AsyncIterable):
        return open_iterable(target, idle_timeout)
    return _open_made(target, idle_timeout) if callable(target) else open_standard_input()


@asynccontextmanager
async def _open_made(factory: Factory, idle_timeout: float | None) -> AsyncIterator[ByteReader]:
    """What a function returns has no other owner, so it is closed."""
    async with AsyncExitStack() as stack:
        made: Any = factory()
        if inspect.isawaitable(made):
            made = await within(idle_timeout, made)
        stack.push_async_callback(_close, made)
        if not _is_content(made):
            kind = type(made).__name__
            raise TypeError(f"a source's function must return an async iterable, a file or bytes, not {kind}")
        check_target(made)
        yield await stack.enter_async_context(open_object(made, idle_timeout))


async def _close(made: object) -> None:
    name = next((name for name in ("aclose", "close") if hasattr(made, name)), None)
    if name and not inspect.isasyncgen(made):  # `open_iterable` closes those
        # Closing a blocking file waits for any read that was left to its thread.
        blocks = is_file_object(made) and not inspect.iscoroutinefunction(getattr(made, "read", None))
        with anyio.move_on_after(_CLOSE_SECONDS, shield=True):
            await call_method(made, name, blocks=blocks, may_hang=True)
