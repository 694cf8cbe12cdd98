"""Sources: each joins a transport to a parser."""
