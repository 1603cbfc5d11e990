"""New shocks on a solved path."""
