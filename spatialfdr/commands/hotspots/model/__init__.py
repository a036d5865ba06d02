"""What is expected where and when, and how data with no cluster vary around it."""
