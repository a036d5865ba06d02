"""The user's files to a domain and its values."""
