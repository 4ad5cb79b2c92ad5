"""Files and processes: notebook parameters, the cache, weight files, sweeps, the command."""
