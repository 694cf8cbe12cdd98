"""Sources, which join a transport to a parser.

For a path or a URL, `reconnect` runs one `attempt` after another, and `retry` decides when.
"""
