title: Fractional epidemic models, checked
author: the fraclib developers
copyright: "2026"
exclude_patterns: [".*", _build, dist, fraclib, tests]

execute:
  # fraclib.book.extension fills the cache afresh for each build, from the run that it verifies.
  execute_notebooks: cache
  # `fraclib verify` prints what cells write to standard error.
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

# With an address here, or in FRACLIB_REPOSITORY, each chapter gets a Binder button.
repository: { url: "", branch: HEAD }
launch_buttons: { binderhub_url: "https://mybinder.org", notebook_interface: jupyterlab }

html:
  home_page_in_navbar: true

latex:
  use_jupyterbook_latex: false

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - fraclib.book.extension
  recursive_update: true
  config:
    include_patterns: ["chapters/*.md", "docs/*.md"]
    language: en
    myst_heading_anchors: 3
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_google_docstring: false
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    # A widget needs a kernel. The site shows the HTML form of the same output, which does not.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides:
      - [html, application/vnd.jupyter.widget-view+json, null]
    # Summaries would show raw TeX, and a page opened from file:// cannot fetch them.
    html_show_search_summary: false
    html_theme_options:
      use_fullscreen_button: false
      navigation_with_keys: false
