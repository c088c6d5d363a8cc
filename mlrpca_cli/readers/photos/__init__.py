"""What photos bring beyond their pixels: times, orientations, and formats of their own."""
