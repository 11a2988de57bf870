"""Every use of another library's private interface, and all generated source."""
