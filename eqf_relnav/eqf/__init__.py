"""The equivariant filter on SIM(3), as pure functions. See docs/method.md."""
