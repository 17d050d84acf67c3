"""The checked options of one analysis."""

from estimators.results.analysis import Request as Request
