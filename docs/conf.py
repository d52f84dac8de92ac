import logging
import sys
from pathlib import Path

import econest

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "econest"
release = econest.__version__

extensions = ["sphinx.ext.autodoc", "numpydoc", "myst_nb", "live_examples"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
default_role = "py:obj"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
logging.getLogger("traitlets").setLevel(logging.WARNING)  # or --quiet announces each notebook

html_theme = "furo"
html_title = f"econest {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
