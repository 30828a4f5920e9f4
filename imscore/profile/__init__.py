"""What the network knows of a user, as typed values, and its evaluation. No I/O."""
