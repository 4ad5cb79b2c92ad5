"""The model: kernels, gains and networks."""
