"""The log's own requests, sent through servers and tokens that it never had."""
