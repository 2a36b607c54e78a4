# The same source, which setup.py compiles for another instruction set.
include "terms.pyx"
