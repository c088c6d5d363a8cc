"""Pictures in memory: their sizes, tones and colours."""
