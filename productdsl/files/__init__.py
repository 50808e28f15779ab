"""Reading and writing files as users keep them: in any encoding, with either decimal mark, as CSV or as Excel."""
