"""Where messages enter and leave: who sent them, and what may cross."""
