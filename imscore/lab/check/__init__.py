"""`imscore check`: grading a registered phone against the UE clauses of the specifications."""
