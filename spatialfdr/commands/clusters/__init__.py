from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "find_clusters",
    "Clusters of points",
    locator="pixels",
    example="data/shapley.csv --window data/shapley_footprint.geojson -o out\n"
    "galaxies.fits --redshift Z -o out",
    common="ra dec x y redshift window randoms bandwidth null fdr",
)
