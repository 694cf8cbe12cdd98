"""Skipping from a segment's first audio to its last, whose timestamp gives the duration.

The segment's own Duration is that of its longest track. It can also be missing, or left from before a cut.
"""

from streamtag.parsers.matroska import elements
from streamtag.parsers.matroska.metadata import SegmentMetadata
from streamtag.parsers.matroska.timeline import BlockTimeline
from streamtag.parsers.reader import Parse, Reader

OPENING_BYTES = 16 * 1024
"""Read from the first audio on, before any cluster is skipped."""
FARTHEST_SEARCH = 16 << 20
"""Over HTTP, for the first audio and for the last."""
MOST_DRIFT = 0.1
"""Seconds. More means that the audio has gaps, which its timestamps would count."""
_WORTH_SKIPPING, WORTH_SKIPPING_REMOTE = 512 * 1024, 128 * 1024
_FIRST_WINDOW = 64 * 1024


def skip_clusters(
    reader: Reader, metadata: SegmentMetadata, timeline: BlockTimeline, track: int, is_remote: bool
) -> Parse[None]:
    """Move to a late cluster with audio, or past all clusters. Where that would not do, stay."""
    start, size = reader.offset, reader.size or 0
    end = min(metadata.end or size, size)
    if end - start <= (WORTH_SKIPPING_REMOTE if is_remote else _WORTH_SKIPPING):
        return
    # Unless the segment's size is right, another may follow, with timestamps of its own.
    if is_remote:
        timeline.is_estimate |= metadata.end != end
    elif abs(timeline.drift) > MOST_DRIFT:
        return
    elif metadata.end != size:
        reader.expect(end - start)
        yield from reader.skip_to(elements.EBML_START, before=end)
        end = reader.offset
    # Muxers differ on whether a duration counts from zero or from the first block.
    stated = timeline.stated_end if metadata.end == end and timeline.start <= MOST_DRIFT else 0
    end = metadata.clusters_end(start, end)
    farthest = end if not is_remote else _FIRST_WINDOW if stated else FARTHEST_SEARCH
    if found := (yield from _late_cluster(reader, track, max(start, end - farthest), end)):
        reader.seek(found)
        reader.expect(end - found)
        timeline.lost_bytes += found - start
    elif end - farthest <= start:
        reader.seek(start)
    else:
        reader.seek(end)
        timeline.is_estimate |= not stated
        by_size = timeline.start + (timeline.end - timeline.start) * end / start
        timeline.skip((stated or metadata.header().duration or by_size) - timeline.end)


def _late_cluster(reader: Reader, track: int, start: int, end: int) -> Parse[int | None]:
    """The offset of a cluster that has audio in it or after it, from ever larger windows before `end`."""
    window, searched, audio_end = _FIRST_WINDOW, end, end
    while searched > start:
        reader.seek(at := max(start, end - window))
        reader.expect(searched - at)
        if (yield from reader.skip_to(elements.CLUSTER_START, before=searched)):
            cluster = reader.offset
            if (yield from reader.skip_to(elements.block_start(track), elements.is_real, before=audio_end)):
                return cluster
            audio_end = cluster
        searched, window = at, window * 4
    return None
