"""The Numba loops. `compiler.load` imports a copy of each, with the network's gains appended.

The appended definitions replace those of the same name, because Numba looks up global names only
when it compiles.
"""
