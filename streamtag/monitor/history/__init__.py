"""The SQLite database of plays and outages: storing and querying."""
