"""Fit a `BackgroundModel` on a sample of one view, and predict L for any frame of that view."""
