"""Everything after the initial request."""
