"""--segmenter sam2: the builtin masks prompt SAM 2, which follows each object through time."""
