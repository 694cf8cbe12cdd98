"""RTP sources: these feed an `RtpReceiver` from sockets or a capture. Importing them loads dpkt."""
