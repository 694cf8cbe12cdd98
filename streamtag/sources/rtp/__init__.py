"""RTP sources. Importing these loads dpkt."""
