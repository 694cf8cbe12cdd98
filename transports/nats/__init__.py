"""NATS JetStream, through nats-py. Only `access` can be imported without the extra."""
