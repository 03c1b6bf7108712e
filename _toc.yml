format: jb-book
root: book/index
parts:
  - caption: The paper, recomputed
    chapters:
      - file: book/motivation
      - file: book/methods
      - file: book/case_1
      - file: book/case_2
      - file: book/discussion
  - caption: Beyond the paper (our own work)
    chapters:
      - file: book/calibrated_band
      - file: book/more_protocols
      - file: book/model_choice
      - file: book/next_experiment
      - file: book/noise_and_discrepancy
      - file: book/imperfect_clamp
      - file: book/beyond_ion_channels
  - caption: From a current to a heartbeat
    chapters:
      - file: book/heart_cell
      - file: book/drug
  - caption: In the lab
    chapters:
      - file: book/your_own_data
      - file: book/your_own_model
      - file: book/identifiability
      - file: book/rundown
      - file: book/real_cell
  - caption: Appendices
    chapters:
      - file: book/appendix_models
      - file: book/appendix_tables
      - file: book/appendix_checks
      - file: book/reproduction
      - file: book/performance
      - file: book/provenance
      - file: book/glossary
      - file: book/bibliography
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/command_line
      - file: book/report
      - file: book/file_formats
      - file: book/study_files
      - file: book/model_files
      - file: book/cell_files
      - file: book/clamp
      - file: book/warnings
      - file: book/contributing
