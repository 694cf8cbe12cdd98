"""Station lists."""
