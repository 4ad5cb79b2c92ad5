"""The Numba loops. Each file stands alone, and `compiler.load` imports a copy of it.

`compiler.load` may append definitions, such as the network's gain, to the copy. They replace the
ones of the same name, because Numba looks up global names only when it compiles.
"""
