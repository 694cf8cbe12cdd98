"""The metadata objects of ASF."""
