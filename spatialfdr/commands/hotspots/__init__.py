from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "find_hotspots",
    "Hotspots",
    example="data/ny_leukemia.geojson -o out\n"
    "counts.csv --population census.csv --time date -o out",
    common="id cases population shapes time prospective max_duration min_risk adjust fdr",
)
