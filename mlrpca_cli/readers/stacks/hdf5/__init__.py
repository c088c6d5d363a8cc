"""HDF5 files, MATLAB 7.3's among them, by h5py. Only `reader` can be imported without it."""
