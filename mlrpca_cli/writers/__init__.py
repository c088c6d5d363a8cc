"""Frames and pictures to files."""
