"""The ``subgroupreg`` command."""
