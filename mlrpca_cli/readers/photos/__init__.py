"""Photo metadata and formats: EXIF times and orientations, and HEIC, AVIF and raw decoders."""
