"""What an agent or a policy sees."""
