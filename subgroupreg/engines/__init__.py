"""Arrays in, frozen dataclasses out. Engines see neither pandas nor formulas."""
