"""From a finding to a decision: risk, validation, a rule, and the next trial."""
