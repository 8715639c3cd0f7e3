"""Where tasks run: this process, a local cluster, the ranks of an MPI job, or an existing scheduler."""
