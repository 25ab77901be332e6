"""What is made of a log once it is read: an inspection, a replay, or a fitted scenario."""
