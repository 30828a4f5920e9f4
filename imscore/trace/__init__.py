"""What happened to each call, and why."""
