"""The compiled simulator behind both environments. Private.

Arrays hold one column for each copy of the world, so inner loops run along contiguous memory and
become vector instructions. Kernels take a range of columns, which is how threads share the work.
"""
