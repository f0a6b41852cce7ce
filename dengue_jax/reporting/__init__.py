"""Present results to people: as a summary in the terminal, as figures, and as an HTML page. Start at `page.py`.

Each kind of result has the module or folder of its name. There `summarise` returns the text that its command prints,
and `describe` returns its finding, figures and tables as a `Content`. They share `text.py`, `marks.py` and `style.py`.

Commands import these modules as they start, so matplotlib is imported only inside functions.
"""
