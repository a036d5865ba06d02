"""What the commands on genomes share."""
