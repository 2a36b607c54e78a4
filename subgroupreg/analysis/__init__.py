"""From a whole trial table to a verdict: a search over modifiers, averaged by their evidence."""
