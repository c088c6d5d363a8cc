"""Test matrices and rendered scenes, with their ground truth."""
