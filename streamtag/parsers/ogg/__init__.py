"""The Ogg container (RFC 3533) and its audio mappings."""
