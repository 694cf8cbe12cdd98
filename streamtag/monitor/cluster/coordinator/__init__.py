"""The monitor's side of a cluster: it offers stations to workers and stores their events."""
