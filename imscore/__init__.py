"""imscore: a whole IMS core in one process. See docs/architecture.md for the layers."""
