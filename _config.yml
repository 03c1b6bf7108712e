title: How wrong is an ion channel model?
author: the ionmodels developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, _site, book/live, ".*", "**.ipynb_checkpoints", "**.ipynb"]
bibtex_bibfiles: [book/references.bib]

execute:
  # Inline execution keeps the kernel alive for the numbers in the prose.
  execute_notebooks: inline
  timeout: 900
  stderr_output: warn

html:
  favicon: book/_static/favicon.svg

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  local_extensions:
    captions: book/_extensions
    live_pages: book/_extensions
    redirects: book/_extensions
    side_by_side: book/_extensions
    versioned_book: book/_extensions
  recursive_update: true
  config:
    # The whole list, to leave out sphinx-thebe, whose script fails on every page.
    extensions:
      - sphinx_togglebutton
      - sphinx_copybutton
      - myst_nb
      - jupyter_book
      - sphinx_comments
      - sphinx_external_toc
      - sphinx_book_theme
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - captions
      - live_pages
      - redirects
      - side_by_side
      - versioned_book
    # Old address: new address. Either may name a heading, as in book/methods.html#one-fit.
    redirects:
      book/more_protocols.html: book/next_experiment.html#more-protocols
      book/more_protocols.html#percentiles-and-the-median: book/next_experiment.html#exercises
      book/more_protocols.html#how-the-band-grows: book/next_experiment.html#more-protocols
      book/methods.html#how-it-is-computed: book/appendix_solver.html
      book/methods.html#the-band: book/methods.html#the-spread
      book/file_formats.html#studies: book/study_files.html
      book/file_formats.html#results: book/study_files.html#results
      book/real_cell.html#which-figures-chose-the-form: book/appendix_calibration.html#did-choosing-the-form-flatter-the-band
      book/real_cell.html#how-much-did-choosing-the-form-flatter-it: book/appendix_calibration.html#did-choosing-the-form-flatter-the-band
      book/real_cell.html#a-cell-with-two-unidentified-members: book/appendix_calibration.html#the-remaining-rules
      book/real_cell.html#the-charge-of-each-beat: book/appendix_calibration.html#a-test-on-each-beat
      book/real_cell.html#the-cell-or-the-model: book/rundown.html#in-real-cells
      book/your_own_model.html#a-dozen-herg-structures-on-a-real-cell: book/model_choice.html#twelve-structures-on-a-real-cell
    language: en
    nb_eval_name_regex: ".*"
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show code
    nb_code_prompt_hide: Hide code
    numfig_format: {figure: Figure %s, table: Table %s}
    bibtex_default_style: plain
    autodoc_member_order: bysource
    autodoc_typehints: none
    default_role: literal
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_param: false
    napoleon_use_rtype: false
    html_context: {default_mode: auto}
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [controls.js, enlarge.js, search.js, switcher.js]
    html_theme_options:
      launch_buttons: {}
      navbar_persistent: []
      use_fullscreen_button: false
