"""The P-CSCF and S-CSCF of TS 24.229, in one element."""
