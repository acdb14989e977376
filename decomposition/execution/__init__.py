"""Where subproblems are solved: in this process, on local workers, or on a cluster."""
