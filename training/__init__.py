"""Paint scenes, train the masks' network on them, and export it. See docs/method.md."""
