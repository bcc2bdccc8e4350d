"""The formats as version 0.1 wrote them. They serve only to restore its releases, so never change them.

Later releases keep their bytes in the workspace, and need no writer to be restored.
"""
