"""The measurements behind the manual's figures. Each module's docstring has its command."""
