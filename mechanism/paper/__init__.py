"""The two mechanisms of Roth and Roughgarden (2010) as printed. docs/paper.md is the map."""
