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
  - caption: Can the band be trusted?
    chapters:
      - file: book/calibrated_band
      - file: book/real_cell
      - file: book/model_choice
      - file: book/next_experiment
  - caption: What else passes for discrepancy
    chapters:
      - file: book/identifiability
      - file: book/noise_and_discrepancy
      - file: book/rundown
      - file: book/imperfect_clamp
  - caption: What it means for a heartbeat
    chapters:
      - file: book/heart_cell
      - file: book/drug
  - caption: Do it yourself
    chapters:
      - file: book/your_own_data
      - file: book/your_own_model
      - file: book/beyond_ion_channels
  - caption: The end
    chapters:
      - file: book/conclusion
      - file: book/glossary
      - file: book/bibliography
  - caption: Appendices
    chapters:
      - file: book/appendix_models
      - file: book/appendix_solver
      - file: book/appendix_calibration
      - file: book/appendix_tables
      - file: book/appendix_checks
      - file: book/reproduction
      - file: book/performance
      - file: book/provenance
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
