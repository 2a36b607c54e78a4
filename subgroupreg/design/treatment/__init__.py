"""The arms, their control, and what an effect is."""
