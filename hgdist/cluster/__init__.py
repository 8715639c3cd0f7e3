"""This package runs tasks: in this process, on a local cluster, on MPI ranks, or on an existing Dask cluster."""
