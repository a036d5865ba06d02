"""Writers, figures and the HTML page for a `Result`."""
