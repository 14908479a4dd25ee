"""Independent pieces of work, on this machine's cores or on an executor's."""
