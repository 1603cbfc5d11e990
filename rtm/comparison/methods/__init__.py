"""The other solution methods."""
