"""Users' files: text, tables and models."""
