"""Events as users give them, checked and brought into one form and one unit of time."""
