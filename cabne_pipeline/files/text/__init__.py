"""Text in and out: encodings, JSON and TOML, rows and numbers."""
