"""One model's starts, and the scores that steer the search."""
