"""The way of an initial request: iFC, services, servers, devices."""
