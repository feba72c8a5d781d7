"""Findings that most images lack, such as defects or lesions."""
