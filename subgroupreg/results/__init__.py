"""What a fit returns: labels, statistics, summaries and saved files."""
