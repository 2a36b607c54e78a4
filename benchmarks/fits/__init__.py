"""The studies of ``fit``. Run one from the folder above, as ``python -m fits.study_sgem``."""
