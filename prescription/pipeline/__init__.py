"""A build: its `Job`, its steps in order, its folder and report, and batches of builds."""
