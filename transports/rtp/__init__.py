"""Where RTP datagrams come from and go to: UDP sockets and packet captures."""
