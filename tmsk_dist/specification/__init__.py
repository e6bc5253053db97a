"""A study's specification, the study file that parses into it, and what makes two studies the same."""
