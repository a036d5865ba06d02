"""Which area a row belongs to, and where that area lies."""
