"""What a fit returns.

`result`, `validation` and `table` are what users see. They stand on the subpackages, each of which uses only those
before it: `errors`, `contents`, `modal`, `text`, `storage`.
"""
