"""subgroup_table: the subgroups that a protocol named."""
