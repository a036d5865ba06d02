"""Which time a row belongs to, and the periods that are scanned."""
