"""The labelled data sets by source. docs/measurements/real_data.md says where each comes from."""

from functools import partial

import semistat as ss

# Sets that are alike, and so are held out together. Any other set is a source of its own.
FAMILIES = {
    "biology": "bees flavia leafshape rodents tissues trout",
    "breast": "breastcancer wdbc",
    "cars": "auto78 epa21",
    "environment": "rivers soils",
    "finance": "bankruptcy finance",
    "human sex": "ais body galton remifentanil singers speedheight students swissheads yrbss",
    "medicine": "cardiac dyslexia",
    "olive": "olive3 olive9",
    "places": "districts midwest seats",
    "signal": "spam stars",
    "social": "professors roomwidth",
    "sport": "batters nba19 pitches",
}
# The sets on which the models and their starts were developed.
DEVELOPMENT = (
    "ais bankruptcy bluejays body breastcancer coffee dlbcl ecoli electrode finance flea glass "
    "hawks ionosphere iris olitos olive3 olive9 penguins possum satellite seeds segment students "
    "swissheads vehicle voles wdbc wholesale wine"
)
PAPERS = {
    "sced": ss.sced,
    # The references do not bear on the default choice of k.
    "elliptical_mixture": partial(ss.elliptical_mixture, standardize=True, n_references=2),
    "copula_mixture": ss.copula_mixture,
}


def source_of(name):
    return next((family for family, members in FAMILIES.items() if name in members.split()), name)
