"""What the searches share. Improve these before writing another."""
