"""Series over time, long or wide: base load and prices."""
