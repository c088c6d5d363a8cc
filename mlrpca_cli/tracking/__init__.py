"""From the regions of each mask to tracks, and from the tracks that last to events."""
