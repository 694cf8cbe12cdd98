"""ASF, the container of WMA."""
