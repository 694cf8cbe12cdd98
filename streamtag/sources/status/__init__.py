"""Titles from a server's status document, with no audio connection.

`search` finds the document, `shared` fetches it for all the sources that want it, and `follow` makes events.
"""
