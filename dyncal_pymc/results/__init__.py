"""What a fit holds, and what it says of itself."""
