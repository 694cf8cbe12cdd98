"""A worker: it leases stations, watches them and publishes their events."""
