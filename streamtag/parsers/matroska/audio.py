"""The audio track that is followed: from each of its blocks to packets."""

from streamtag.errors import FormatError
from streamtag.parsers.matroska import compression
from streamtag.parsers.matroska.blocks import KEYFRAME, LACING, read_group, unlace
from streamtag.parsers.matroska.codecs import read_codec, uncounted
from streamtag.parsers.matroska.metadata import SegmentMetadata
from streamtag.parsers.matroska.timeline import BlockTimeline
from streamtag.parsers.matroska.tracks import MatroskaTrack
from streamtag.parsers.mp4.sbr import SAMPLED_FRAMES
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
        self._first_blocks: list[tuple[float, list[bytes], float, int]] = []
        self.size = 0
        """Of the frames so far."""

    def start(self) -> BlockTimeline:
        """Emit the tags so far, the `Header` and the first blocks, unless that has been done."""
        if self.timeline:
            return self.timeline
        out, codec, native = self._out, self._codec, self._metadata.header()
        if (frames := self._first_frames()) and not self._refusal:
            codec.read_first_frames(frames)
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
        blocks, self._first_blocks = self._first_blocks, []
        self.timeline = BlockTimeline(out, codec, blocks[0][0] if blocks else 0.0, self._duration)
        for block in blocks:
            self._play(self.timeline, *block)
        return self.timeline

    def _first_frames(self) -> list[bytes]:
        return [frame for _, frames, _, _ in self._first_blocks for frame in frames]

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
        timeline, codec = self.timeline, self._codec
        if timeline is None:
            self._first_blocks.append((time, frames, ticks * self._tick, padding))
            if not codec.may_hide_sbr or len(self._first_frames()) >= SAMPLED_FRAMES:
                self.start()
            return
        if timeline.lost_bytes:
            if codec.deinterleaver:  # a group starts at a keyframe, and needs all its blocks
                if not (is_timed and (is_key or flags & KEYFRAME)):
                    timeline.lost_bytes += len(data)
                    return
                codec.deinterleaver.rows.clear()
            timeline.realign(time, is_timed)
        self._play(timeline, time, frames, ticks * self._tick, padding)

    def _play(
        self, timeline: BlockTimeline, time: float, frames: list[bytes], seconds: float, padding: int
    ) -> None:
        if self._codec.repack:
            frames = self._codec.repack(frames)
        if not all(frames):
            frames = list(filter(None, frames))
        if frames:
            timeline.add(time, frames, seconds, padding)

    def lose(self, size: int) -> None:
        """`size` bytes were passed over, which may have held audio."""
        if self.timeline or self._first_blocks:
            self.start().lost_bytes += size

    @property
    def can_skip(self) -> bool:
        """Whether a block's timestamp is that of the audio which it gives."""
        return self._codec.deinterleaver is None
