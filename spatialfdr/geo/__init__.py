"""What the commands on maps share."""
