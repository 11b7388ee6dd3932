"""The way of a feed's rows to its detector: put in order, then spread over ties or put in bins."""
