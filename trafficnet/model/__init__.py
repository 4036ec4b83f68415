"""The traffic model as plain objects: no engine and no input or output."""
