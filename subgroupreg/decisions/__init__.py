"""Cross-fitting, rules for whom to treat, baseline risk, and confirmation."""
