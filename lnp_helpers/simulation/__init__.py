"""The exact and the stepped simulator. Numba is loaded by the first call that needs it."""
