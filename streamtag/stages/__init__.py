"""The built-in stages, which are joined to a pipeline with `|`."""
