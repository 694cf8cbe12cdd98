"""NATS JetStream, through nats-py. Only `options` can be imported without the extra."""
