"""PDM-Closed (Dauner et al., arXiv 2306.07962), the rule-based baseline."""
