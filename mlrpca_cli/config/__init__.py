"""What a job was asked to do, what it will do, and how it reports progress."""
