from spatialfdr.report.command import Command

COMMAND = Command(
    __name__,
    "threshold_field",
    "Regions of a field",
    item="cell",
    example="zstat.nii.gz --mask brain.nii.gz -o out",
    common="mask fwhm df direction min_size fdr fwer area_fdx",
)
