"""What is done with a fit while its instrument stays in use."""
