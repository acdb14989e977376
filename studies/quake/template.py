"""Writes a commented seismic study file for a network."""

from ...instances.files.study_file import StudyFile
from ...instances.network.network_file import named_network
from ...instances.quake.quake_file import read_quake_system
from ..templates import heading

_TEXT = """
# A placeholder, the same everywhere. In its place may stand a table 'shaking' of site and pga_g,
# or an 'earthquake' once the sites have coordinates.
pga_g = 0.5
# scatter = true               # of the shaking, from site to site
# between_event_share = 0.25   # of its variance, common to all sites
# Once the sites have coordinates, correlation = "jayaram-baker" makes near ones shake alike.
# trials = 1000
# keep_trials = "damage"       # for dispatch and restore, which take --damage and --trial

# By default the network is switched into trees with one source each, as in the paper. If yours is
# run with loops, as a transmission network is, give each trial a DC dispatch instead.
# operation = "meshed"

# Each bus is a substation like this, unless 'sites' says otherwise.
# scheme = "single-bus"        # or "double-bus", "four-ties" or "none"
# transformers = 2
# circuits = 2                 # in each branch

# A table stands inline, as below, or in a file beside this one: sites = "sites.csv".
# sites = [{{ site = {site}, scheme = "double-bus", priority = 5 }}]

# Lines and generators fail only if they have a curve, such as HAZUS's for extensive damage.
# fragility = [{{ kind = "plant", curve = "EP.G.ML.A", limit_state = 3 }}]

# Which components are to blame, and what the paper's countermeasures save.
# rank = true
# compare = true
"""


def write_template(file: StudyFile, name: str) -> str:
    sites = read_quake_system(file).sites
    text = _TEXT.format(site=max(sites, key=lambda site: site.load_mw).number)
    return heading("quake", "Seismic reliability", named_network(file), name) + text
