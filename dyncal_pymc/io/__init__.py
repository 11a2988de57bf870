"""Files in and out: reading a lab's exports, and writing tables."""
