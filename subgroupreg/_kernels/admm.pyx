"""ADMM loops for subject-specific coefficients: pairwise fusion and separation."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from .simd cimport LANES, dot, own

import numpy as np

include "subjects.pxi"
include "pairs.pxi"
include "fusion.pxi"
include "separation.pxi"
