"""What each command does, from the parts below."""
