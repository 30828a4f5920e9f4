"""Who is registered, and who is told of it."""
