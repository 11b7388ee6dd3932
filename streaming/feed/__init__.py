"""`FeedMonitor`, which learns a feed's rhythm: its series, incidents, wording and storage."""
