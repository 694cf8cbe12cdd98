"""From the body of an audio packet to the spectrum of each channel (sections 4.3.2 to 4.3.6)."""

from __future__ import annotations

from streamtag.vorbis.buffers import floats_of, integers, integers_of, table_of
from streamtag.vorbis.codebooks import PacketReader
from streamtag.vorbis.floors import Floor0Decoder, Floor1Decoder
from streamtag.vorbis.residue import ResidueDecoder
from streamtag.vorbis.setup import Floor0, Setup

# Section 4.3.5 as a table, since its branches would be mispredicted half of the time: by whether magnitude
# and angle are positive, how much of the angle each of the two channels adds to the magnitude.
_ANGLE_WEIGHTS = floats_of([-1, 0, 0, 1, 1, 0, 0, -1])


class MappingDecoder:
    """Reads the floors and residues of a packet, uncouples its channels, and multiplies the two.

    Its tables have a row for each mapping of the setup header, since lists cannot be read without the GIL.
    """

    def __init__(
        self, config: Setup, reader: PacketReader, spectra: memoryview[float], channels: int
    ) -> None:
        self._channels = channels
        self._spectra, self._residue = spectra, reader.residue
        self._angle_weights = _ANGLE_WEIGHTS
        self._floor0 = Floor0Decoder(config.floors, reader, spectra)
        self._floor1 = Floor1Decoder(config.floors, reader, spectra, channels)
        self._is_floor0 = integers_of([isinstance(floor, Floor0) for floor in config.floors])
        self._residue_decoder = ResidueDecoder(config.residues, reader)
        rows = config.mappings
        self._floors = table_of([[row.submaps[submap][0] for submap in row.channel_submaps] for row in rows])
        self._residues = table_of([[residue for _, residue in row.submaps] for row in rows])
        self._submaps = table_of([row.channel_submaps for row in rows])
        self._submap_counts = integers_of([len(row.submaps) for row in rows])
        self._submap_sizes = table_of(
            [[row.channel_submaps.count(submap) for submap in range(len(row.submaps))] for row in rows]
        )
        self._coupling_steps = integers_of([len(row.coupling) for row in rows])
        self._magnitudes = table_of([[magnitude for magnitude, _ in row.coupling] for row in rows])
        self._angles = table_of([[angle for _, angle in row.coupling] for row in rows])
        self._has_floor, self._has_residue = integers(channels), integers(channels)
        # Where a channel's values lie in the residue. Type 2 stays interleaved, and is read with a step.
        self._starts, self._steps = integers(channels), integers(channels)

    def decode(self, mapping: int, target: int, bins: int) -> None:
        """Write the channels' spectra one after another from index `target`."""
        self._clear(self._spectra[target : target + self._channels * bins])
        for channel in range(self._channels):
            self._has_floor[channel] = self._read_floor(self._floors[mapping, channel], channel)
            self._has_residue[channel] = self._has_floor[channel]
        for step in range(self._coupling_steps[mapping]):
            magnitude, angle = self._magnitudes[mapping, step], self._angles[mapping, step]
            either = self._has_residue[magnitude] | self._has_residue[angle]
            self._has_residue[magnitude] = self._has_residue[angle] = either
        start = extent = 0  # encoders leave the top of the spectrum empty: nothing beyond `extent` is touched
        for submap in range(self._submap_counts[mapping]):
            extent = max(extent, self._decode_residue(mapping, submap, start, bins))
            start += self._submap_sizes[mapping, submap] * bins
        for step in range(self._coupling_steps[mapping] - 1, -1, -1):
            self._uncouple(self._magnitudes[mapping, step], self._angles[mapping, step], extent)
        for channel in range(self._channels):
            if self._has_floor[channel]:
                self._apply_floor(
                    self._floors[mapping, channel], channel, extent, target + channel * bins, bins
                )
        self._clear(self._residue[:start])

    def _read_floor(self, floor: int, channel: int) -> bool:
        if self._is_floor0[floor]:
            return self._floor0.read(floor, channel)
        return self._floor1.read(floor, channel)

    def _apply_floor(self, floor: int, channel: int, extent: int, target: int, bins: int) -> None:
        start, step = self._starts[channel], self._steps[channel]
        if self._is_floor0[floor]:
            self._floor0.apply(channel, start, step, extent, target, bins)
        else:
            self._floor1.apply(channel, start, step, extent, target, bins)

    def _decode_residue(self, mapping: int, submap: int, start: int, bins: int) -> int:
        residue, count = self._residues[mapping, submap], self._submap_sizes[mapping, submap]
        interleaved = self._residue_decoder.kinds[residue] == 2
        at, wanted = start, False
        for channel in range(self._channels):
            if self._submaps[mapping, channel] == submap:
                self._starts[channel], self._steps[channel] = at, count if interleaved else 1
                if self._has_residue[channel]:
                    wanted = True
                    if not interleaved:
                        self._residue_decoder.add_vector(at)
                at += 1 if interleaved else bins
        if not (interleaved and wanted):
            return self._residue_decoder.decode(residue, bins)
        self._residue_decoder.add_vector(start)
        return (self._residue_decoder.decode(residue, count * bins) + count - 1) // count

    def _uncouple(self, first: int, second: int, extent: int) -> None:
        residue, weights = self._residue, self._angle_weights
        at, step = self._starts[first], self._steps[first]
        other, other_step = self._starts[second], self._steps[second]
        for _ in range(extent):
            magnitude, angle = residue[at], residue[other]
            signs = 4 * (magnitude > 0) + 2 * (angle > 0)
            residue[at] = magnitude + angle * weights[signs]
            residue[other] = magnitude + angle * weights[signs + 1]
            at += step
            other += other_step

    def _clear(self, values: memoryview[float]) -> None:
        for index in range(len(values)):
            values[index] = 0
