"""PURE-CD on a form that is a few large blocks: operators, differences or matrix functions."""
