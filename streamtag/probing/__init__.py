"""Tags and properties, from as few bytes as will give them."""
