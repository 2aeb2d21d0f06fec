"""Gains and positions in named arrays: NumPy, MATLAB and HDF5."""
