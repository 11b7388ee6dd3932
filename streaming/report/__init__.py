"""What a run has seen, as a page: a `recorder` listens, `content` sums up, and `page` shows."""
