"""The running agent: threads, devices, files and the link around the pure loops."""
