"""Parse with no event loop, from any source of bytes: python push_parser.py < FILE"""

import sys
from collections.abc import Iterator

import streamtag as st


def events() -> Iterator[st.Event]:
    parser = st.StreamParser(packets=False)
    while chunk := sys.stdin.buffer.read(4096):
        yield from parser.feed(chunk)
    yield from parser.close()


if __name__ == "__main__":
    for event in events():
        match event:
            case st.Header(container, codec, sample_rate):
                print(f"{event.position:.1f} s: {codec} in {container} at {sample_rate} Hz")
            case st.TagFound(_, fields):
                print(f"{event.position:.1f} s: {fields.get('title')}")
            case st.Problem(kind, message):
                print(f"{kind}: {message}")
