"""Newton's method with bounds and penalties, on one receiver's convex problem."""
