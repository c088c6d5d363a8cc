"""Files that hold many pictures along named axes: TIFF, HDF5, FITS, DICOM, and animations."""
