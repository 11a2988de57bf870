"""What components are made of: the ``Component`` interface, the kinds of state, and what checks are shown."""
