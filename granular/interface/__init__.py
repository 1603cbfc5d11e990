"""What an economy states."""
