"""Fields from series, tables and black boxes."""
