"""The filter for many states or a diffuse start. Its size is not compiled in, and it skips the dynamics' zeros."""
