"""Motion segmentation under a moving camera: tell moving subjects from parallax."""
