"""The sweep service, which runs a queue of jobs for a group, and its client. The client needs no extra."""
