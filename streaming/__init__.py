"""Online state and drift detection for live event feeds, in river's interfaces."""
