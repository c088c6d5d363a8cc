"""Files in and out: videos, pictures, arrays, scratch space and result folders."""
