"""The monitor on many machines. JetStream assigns the stations and carries the events."""
