"""Support for code that runs on the host: compiling and caching kernels, threads, memory and progress."""
