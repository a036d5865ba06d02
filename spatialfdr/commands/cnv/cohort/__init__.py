"""Many samples in constant memory: find the inputs, call each, keep it, and sum them up."""
