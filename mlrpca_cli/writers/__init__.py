"""Write frames and images to files. `formats.open_sink` picks the writer."""
