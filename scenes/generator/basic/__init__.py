"""The kinds with one road or one junction, whose drivers are simulated one by one."""
