"""Footage from files: videos, pictures, stacks and arrays. `opening` picks the reader."""
