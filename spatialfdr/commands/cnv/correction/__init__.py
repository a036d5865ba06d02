"""What is not copy number: the bias from GC content, and what a panel of normals shares."""
