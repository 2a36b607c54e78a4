"""Files of SAS, Stata and SPSS, which label their columns and values."""
