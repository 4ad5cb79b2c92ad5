"""The model: kernels, gains and networks. Imports no other folder of the package."""
