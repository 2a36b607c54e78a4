"""Tests that the effect differs: the permutation loop, the scores, and each statistic."""
