"""Which columns hold the cases and the people, and how they add up."""
