"""The small language of expressions, such as `converged & se < 10`. An expression is parsed, and never run as code.

It follows R, in its operators' precedence and in its treatment of missing values, and takes Python's spellings too.
"""
