"""The service that watches many stations. It is built on the public pipeline API."""
