"""The audio track that is followed: from each of its blocks to packets."""

from streamtag.errors import FormatError
from streamtag.parsers.matroska import compression
from streamtag.parsers.matroska.blocks import KEYFRAME, LACING, read_group, unlace
from streamtag.parsers.matroska.codecs import read_codec, uncounted
from streamtag.parsers.matroska.metadata import SegmentMetadata
from streamtag.parsers.matroska.timeline import BlockTimeline
from streamtag.parsers.matroska.tracks import MatroskaTrack
from streamtag.parsers.output import Output
from streamtag.tags.matroska.ebml import VINT_WIDTHS


class AudioTrack:
    """Its `Header` waits for the first block, since a frame can know better than the track does."""

    def __init__(self, out: Output, metadata: SegmentMetadata, track: MatroskaTrack) -> None:
        self._out = out
        self._metadata = metadata
        self.track = track
        self._tick = metadata.header().timestamp_scale / 1e9
        self._duration = metadata.stated_duration(track)
        self._codec = read_codec(track, metadata.header().duration, out, metadata.tracks_at)
        self._encodings = compression.encodings_of(track, compression.FRAMES)
        self._refusal = compression.why_unreadable(track)
        if self._refusal:
            self._codec.count, self._codec.repack = uncounted, None
        self.timeline: BlockTimeline | None = None
        self.size = 0
        """Of the frames so far."""

    def start(self, time: float = 0.0, frame: bytes = b"") -> BlockTimeline:
        """Emit the tags so far and the `Header`, unless that has been done."""
        if self.timeline:
            return self.timeline
        out, codec, native = self._out, self._codec, self._metadata.header()
        if not self._refusal:
            codec.read_first_frame(frame)
        self._metadata.emit_tag(self.track)
        out.header(
            "matroska",
            codec.name,
            codec.sample_rate,
            codec.channels,
            bitrate=codec.bitrate or None,
            config=codec.config,
            duration=self._duration,
            native=native,
            block_align=codec.block_align or None,
            bits_per_sample=codec.bits_per_sample or None,
        )
        self.timeline = BlockTimeline(out, codec, time, self._duration)
        return self.timeline

    def check_readable(self) -> None:
        """A track whose frames cannot be restored still has its tags and properties."""
        if self._refusal and self._out.mode.packets:
            self.start()
            raise FormatError(f"the Matroska file's audio is {self._refusal}")

    def add_block(self, data: bytes, at: int, cluster_ticks: int, is_timed: bool, is_group: bool) -> None:
        """`data` is an element whose body starts at `at`. Raises FormatError or LimitError for a bad one.

        `is_timed`: the block is certain to belong to the cluster whose timestamp is `cluster_ticks`.
        """
        ticks = padding = 0
        is_key = False
        if is_group:
            (data, ticks, padding, is_key), at = read_group(data, at), 0
        at += VINT_WIDTHS[data[at]] + 3
        if at > len(data):
            raise FormatError("it is too short")
        flags = data[at - 1]
        time = (cluster_ticks + ((data[at - 3] ^ 0x80) << 8 | data[at - 2]) - 0x8000) * self._tick
        frames = unlace(data, at, flags & LACING) if flags & LACING else [data[at:]]
        if self._encodings:
            frames = compression.restore(frames, self._encodings, self._out.limits.packet_bytes)
        self.size += len(data) - at
        timeline, codec = self.timeline or self.start(time, frames[0]), self._codec
        if timeline.lost_bytes:
            if codec.deinterleaver:  # a group starts at a keyframe, and needs all its blocks
                if not (is_timed and (is_key or flags & KEYFRAME)):
                    timeline.lost_bytes += len(data)
                    return
                codec.deinterleaver.rows.clear()
            timeline.realign(time, is_timed)
        if codec.repack:
            frames = codec.repack(frames)
        if not all(frames):
            frames = list(filter(None, frames))
        if frames:
            timeline.add(time, frames, ticks * self._tick, padding)

    def lose(self, size: int) -> None:
        """`size` bytes were passed over, which may have held audio."""
        if self.timeline:
            self.timeline.lost_bytes += size

    @property
    def can_skip(self) -> bool:
        """Whether a block's timestamp is that of the audio which it gives."""
        return self._codec.deinterleaver is None
