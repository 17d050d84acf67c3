"""The analysis of real data: `gcomp estimate` with its figures and report, `gcomp mics`, and `gcomp example`."""
