"""From a feed's rows to the incidents of `FeedMonitor`: its nodes, bins, wording and storage."""
