"""Users' sheets, text tables and vector layers, in the forms that people really save them."""
