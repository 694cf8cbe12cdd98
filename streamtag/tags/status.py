"""What a server's status document says of one mount, beside its title."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from streamtag.events import NativeTag

ServerKind: TypeAlias = Literal["icecast", "shoutcast1", "shoutcast2", "azuracast"]


@dataclass(frozen=True, slots=True)
class MountStatus(NativeTag):
    """One mount in a status document."""

    server: ServerKind
    mount: str
    """Icecast's path, SHOUTcast's stream number or AzuraCast's short name; empty if none is stated."""
    listeners: int | None = None
    artwork: str | None = None
