"""What both back ends offer and share."""
