"""The bootstrap likelihood ratio test of k subgroups against k + 1 (McLachlan 1987)."""
