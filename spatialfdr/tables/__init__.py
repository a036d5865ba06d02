"""Users' files and frames to a `Domain`: all parsing and all input messages."""
