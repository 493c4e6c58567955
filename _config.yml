title: riskset
author: The riskset developers
copyright: "2026"
only_build_toc_files: false
exclude_patterns: [".*", _build, analysis, benchmarks, dist, docs, riskset-output, src, tests]

execute:
  execute_notebooks: cache
  timeout: 600
  stderr_output: error  # a warning in a chapter fails the build

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath, smartquotes]

bibtex_bibfiles: [book/references.bib]

sphinx:
  config:
    # Listed in full to leave out Jupyter Book's Thebe, which refers to an outside address.
    extensions:
      - jupyter_book
      - myst_nb
      - riskset._book.publish.downloads
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_exercise
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
    include_patterns: ["book/*.md", "book/**/*.md"]
    html_static_path: [book/_static]
    html_css_files: [riskset.css]
    html_title: riskset
    html_theme_options:
      home_page_in_toc: true
      logo: {text: riskset}
      use_download_button: false
      navbar_persistent: []
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    napoleon_use_rtype: false
    default_role: code
    bibtex_reference_style: author_year
    math_numfig: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
