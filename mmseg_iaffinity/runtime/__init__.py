"""The process and its machine: devices, cores, threads, plugins and provenance."""
