"""The work behind `record`.

A source's events pass a `TrackSplitter`, which marks the cuts between its packets, then a `PeriodClock` and a
`CutShifter` if they are asked for. A `TrackWriter` or a `PeriodWriter` makes the files.
"""
