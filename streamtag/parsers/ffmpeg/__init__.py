"""Containers that FFmpeg's demuxers read: confirming them, and the push parser that feeds a demuxer."""
