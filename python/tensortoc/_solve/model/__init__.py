"""What was asked, checked once, whatever the degree."""
