"""Video files. PyAV reads them, and OpenCV is the fallback."""
