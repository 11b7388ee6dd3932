"""One series of counts against its own daily and weekly rhythm: the core of `FeedMonitor`."""
